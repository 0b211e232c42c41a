"""Layers by their index, and the one chain that hands heat from each to the next."""
