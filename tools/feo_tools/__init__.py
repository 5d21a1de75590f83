"""The `feo` command."""
