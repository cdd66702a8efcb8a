# A polygon in the map's frame (m), with values of its own for the `safety` parameters.
geometry_msgs/Point[] polygon  # z is not read
string soil                    # soft, firm or hard; empty leaves it as it is elsewhere
float64 grip                   # 0 does the same
float64 height_error           # and here
