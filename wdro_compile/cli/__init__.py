"""The `wdro-compile` command."""
