"""The final check: every rule, and then a rehearsal on soil."""
