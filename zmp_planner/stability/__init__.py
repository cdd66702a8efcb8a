"""The rules that a plan keeps, and the final check."""
