"""The commands that prepare the solver: its order tables and its kernels."""
