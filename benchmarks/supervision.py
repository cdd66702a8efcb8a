"""The supervisor and the follower under random faults, held to their three invariants."""

from chaos import run_chaos

from benchmarks.common import on_all_cores, table

_SEEDS = range(100_000, 102_000)


def run(_routes):
    faults, moved, statuses = zip(*on_all_cores(run_chaos, _SEEDS), strict=True)
    print(*filter(None, faults), sep="\n")
    arrived = sum("OK" in each for each in statuses)
    row = len(faults), sum(moved), arrived, sum(map(bool, faults))
    table("Supervision", ("Runs", "The machine moved", "A goal arrived", "Faults"), [row])
