"""Command the tracks and the arm along a plan, and stop on it."""
