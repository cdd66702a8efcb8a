"""Timing along a fixed path: as fast as the rules allow, or to a stop."""
