"""The closed loop in drives on generated ground, with the built-in machines and every soil."""

from benchmarks.closed_loop import run_random


def run(_routes):
    run_random("drives")
