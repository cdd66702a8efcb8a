# The ZMP in the base frame (m), at the times of the base trajectory.
float64[] x
float64[] y
float64[] margin
