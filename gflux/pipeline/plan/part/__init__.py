"""What a run with [part] knows before any heat: its shape, and the size of its cells."""
