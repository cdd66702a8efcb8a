"""The closed loop with what a user would build instead: see grid_driver.py."""

from benchmarks.closed_loop import run_peer


def run(routes):
    run_peer(routes)
