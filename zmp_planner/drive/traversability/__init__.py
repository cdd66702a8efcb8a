"""Test poses and moves against the rules at rest, many at once."""
