"""Goals as near as the planner allows to a face that is too steep for the grip."""

import numpy as np
from crests import random_crest

from benchmarks.common import FIRST_SEED, on_all_cores, table

_RUNS = 150
_FATES = "arrived", "stopped", "refused", "slid", "rolled"


def run(_routes):
    fates, beyond = zip(*on_all_cores(_drive, range(FIRST_SEED, FIRST_SEED + _RUNS)), strict=True)
    row = len(fates), *map(fates.count, _FATES), f"{-np.median(beyond):.1f} m"
    table("Goals at a brink", ("Runs", *map(str.title, _FATES), "Short of the crest"), [row])


def _drive(seed):
    crest = random_crest(seed)
    if (fate := crest.fate(beyond := crest.furthest_goal())) in ("slid", "rolled"):
        print(f"- {seed}, {beyond} m beyond the crest: {fate}", flush=True)
    return fate, beyond
