"""Print the benchmark tables as Markdown."""

import argparse
import importlib
import os
import platform
from pathlib import Path

SECTIONS = (
    "defaults",
    "sites",
    "swings",
    "drives",
    "stages",
    "scale",
    "planning",
    "ordinary_ground",
    "closed_loop",
    "grid_search",
    "random_swings",
    "random_drives",
    "supervision",
    "nodes",
    "far_goals",
    "physics",
    "hydraulic",
    "steered",
    "stand",
    "reach",
    "jobs",
    "hanging",
    "bumps",
    "brinks",
    "wrong_maps",
    "random_sites",
)


def main():
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as in the nodes
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; all by default")
    parser.add_argument(
        "--scenarios", type=Path, required=True, help="a folder of relocation scenarios"
    )
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"unknown section {', '.join(unknown)}")
    routes = sorted(options.scenarios.glob("*.yaml"))
    if not routes:
        print(f"There are no scenarios in {options.scenarios}; the drives in examples/ stand in.")
        routes = [
            Path("examples", f"{name}.yaml") for name in ("ridge", "ridge_with_tree", "valley")
        ]
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for section in options.sections or SECTIONS:
        importlib.import_module(f"benchmarks.{section}").run(routes)


if __name__ == "__main__":
    main()
