# A load that is held rigidly or hangs, in the machine's payload frame. SI units.
float64 mass
float64[3] com         # zeros for the centre of its box
float64[6] inertia     # about com: ixx, iyy, izz, ixy, ixz, iyz; zeros for its box's
float64[2] mass_range  # the least and the most that it may weigh; zeros if the mass is known
float64[3] size        # a box around the load; zeros for one that follows from the rest
float64[3] box_offset  # of the box's centre from com
float64 max_tilt_deg   # of the frame's axis `upright` from the vertical; 0 for no limit
float64[3] upright     # zeros for the z axis
float64 hang           # how far below the frame's origin its centre of mass swings; 0 if it is held
float64[2] hang_range  # the least and the most that this may be; zeros if it is known
float64 sway_deg 2.0   # how far what hangs may be swinging as a plan begins
float64 bunk_mass      # what lies in the machine's bunk, besides
