"""Random drives with bumps, little grip and a wandering pose."""

from benchmarks import wrong_maps


def run(_routes):
    wrong_maps.run_random()
