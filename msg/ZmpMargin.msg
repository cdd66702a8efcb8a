# The live zero moment point. The levels are those of diagnostic_msgs.
uint8 OK=0
uint8 WARN=1   # inside the support polygon, but short of the required margin
uint8 ERROR=2  # outside it
uint8 STALE=3  # an input is missing or old; the figures are NaN

std_msgs/Header header
uint8 level
string message
float64 x  # m, in the base frame
float64 y
float64 margin
float64 margin_at_rest
float64 required_margin
string source  # of the attitude: "imu" or "map"
