"""The state machine under random delays, losses, reordering and restarts."""

from chaos import run_chaos

from benchmarks.common import on_all_cores, table

_SEEDS = range(1000, 11000)


def run(_routes):
    faults, following = zip(*on_all_cores(run_chaos, _SEEDS), strict=True)
    print(*filter(None, faults), sep="\n")
    row = len(faults), sum(map(bool, following)), sum(map(bool, faults))
    table("Supervision", ("Runs", "In which a plan was followed", "Faults"), [row])
