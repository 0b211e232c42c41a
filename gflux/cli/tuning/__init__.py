"""The commands that fit and tune parameters."""
