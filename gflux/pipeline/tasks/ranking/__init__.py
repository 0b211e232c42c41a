"""Worst first: which tasks to do next, and when to stop."""
