"""Find routes: a lattice guide, and the paper's RRT along it."""
