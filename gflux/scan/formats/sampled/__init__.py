"""Formats that give the beam's place and power at a series of times."""
