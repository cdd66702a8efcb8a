"""Time-optimal arm motion, and base travel beside it."""
