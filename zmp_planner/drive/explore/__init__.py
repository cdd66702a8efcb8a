"""Drive toward a goal beyond the map, one local plan at a time."""
