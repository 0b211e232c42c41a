"""The commands that show a store."""
