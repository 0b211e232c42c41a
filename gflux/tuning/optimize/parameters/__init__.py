"""Power, speed and spot size for each piece of one layer.

A `Problem` is solved by `power_only` where that suits it, and else by `sliding`. Both return the
pieces' *logs*, which `path.pieces.Pieces` explains. *Points* are rows (x, y, depth, time), in SI.
"""
