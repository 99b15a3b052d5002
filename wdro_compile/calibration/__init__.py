"""Choose a ball's radius from its samples."""
