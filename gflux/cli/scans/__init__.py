"""The commands that take a scan file."""
