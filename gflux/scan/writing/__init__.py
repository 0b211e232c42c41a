"""Writing a scan to a file."""
