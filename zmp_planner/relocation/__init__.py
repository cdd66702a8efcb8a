"""Drives: a guided, stability-gated RRT that may move the arm, then refinement."""
