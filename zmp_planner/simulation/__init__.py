"""Simulated machines: kinematic, on the soil model and in MuJoCo; and a lidar."""
