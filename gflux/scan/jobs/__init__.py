"""A plate of parts: each file turned, placed, and scanned with its own recipe and beam."""
