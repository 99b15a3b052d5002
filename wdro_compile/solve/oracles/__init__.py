"""What the samples of a summand say about a point: its loss and a cut. A file per way to ask."""
