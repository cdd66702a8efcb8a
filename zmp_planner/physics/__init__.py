"""Play a motion in MuJoCo, which knows nothing of the ZMP."""
