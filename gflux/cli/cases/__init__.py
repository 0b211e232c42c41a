"""The commands that start a case, run it and watch it."""
