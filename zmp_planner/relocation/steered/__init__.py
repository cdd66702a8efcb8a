"""Drives of a machine that steers: a search over arcs, shortcuts, and smoothing."""
