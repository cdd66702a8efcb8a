"""The drive planner: search, shape, time, check and repair a route."""
