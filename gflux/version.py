"""The version of gflux."""

__version__ = "0.3.0"

# The oldest version whose unfinished stores this one finishes: their tasks and chunks are the same.
RESUMABLE_SINCE = "0.2.0"
