"""Elevation maps, and the pose that a machine takes on them."""
