"""The kinds of piece that a loss is a maximum of. A file per kind."""
