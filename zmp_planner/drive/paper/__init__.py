"""Song and Sharf's method for a drive: an RRT, and then refinement by optimal control."""
