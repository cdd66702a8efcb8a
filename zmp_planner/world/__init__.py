"""What is around a machine: the terrain, its soil, and the obstacles and zones on it."""
