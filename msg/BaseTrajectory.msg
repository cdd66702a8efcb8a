# The base in the map's frame, one value for each sample.
float64[] time  # s from the plan's start
float64[] x
float64[] y
float64[] z
float64[] yaw         # unwrapped
float64[] speed       # along the ground; negative in reverse
float64[] yaw_rate
float64[] rise_ahead  # the resting plane's gradient along the heading
float64[] rise_left   # and to the left of it
