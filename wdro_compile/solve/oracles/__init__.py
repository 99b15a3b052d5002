"""What the samples of a stage say about a point: its loss and a cut. A file per way to ask."""
