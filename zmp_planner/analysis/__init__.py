"""What can be learnt from a recorded run."""
