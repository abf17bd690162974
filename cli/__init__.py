"""The `osmc` command."""
