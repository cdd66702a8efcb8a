"""The closed loop on generated ground, with every built-in machine and soil."""

from benchmarks.closed_loop import run_random


def run(_routes):
    run_random()
