"""Plots of what goes into a run: a scan, the order tables, a calibration and a process map."""
