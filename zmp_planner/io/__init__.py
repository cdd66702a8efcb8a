"""Files: machines, scenarios, plans, rasters, grid maps and bags."""
