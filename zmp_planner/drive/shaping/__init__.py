"""Make a route drivable and quick: shortcuts, rounded corners, turns and refinement."""
