"""From layer to layer: the tuned build and its forecast, the waits, and the folder they are in."""
