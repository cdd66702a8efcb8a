# Something in the way, in the map's frame (m and rad).
float64 x            # of a trunk or a box
float64 y
float64 radius       # of a trunk; for a line, how far to keep from it, and 0 is 3 m
string id            # by which a reach or a pick names it
string shape         # trunk (also if empty), box, line or ceiling
float64 height       # above the ground; a trunk or a box with 0 is too tall to reach over
float64 length       # of a box, along its yaw
float64 width
float64 yaw
geometry_msgs/Point[] points  # that a line runs through; z is not used
float64 z            # of a ceiling whose height is 0
