"""The supervisor and the follower under random faults, held to their four invariants."""

import os

from chaos import run_chaos

from benchmarks.common import on_all_cores, table

_FIRST_SEED = int(os.environ.get("FIRST_SEED", 250_000))  # development used those below it
_RUNS = int(os.environ.get("RANDOM_RUNS", 10_000))


def run(_routes):
    seeds = range(_FIRST_SEED, _FIRST_SEED + _RUNS)
    faults, events = zip(*on_all_cores(run_chaos, seeds), strict=True)
    print(*filter(None, faults), sep="\n")
    counts = [sum(each[name] for each in events) for name in ("moved", "waited", "arrived")]
    header = "Runs", "The machine moved", "A job waited", "A goal arrived", "Faults"
    table("Supervision", header, [(len(faults), *counts, sum(map(bool, faults)))])
