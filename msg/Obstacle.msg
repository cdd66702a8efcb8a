# A standing trunk, in the map's frame (m).
float64 x
float64 y
float64 radius
