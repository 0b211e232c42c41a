"""The heat of the whole build, on large cells, one layer after another."""
