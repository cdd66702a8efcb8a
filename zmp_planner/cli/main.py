"""Arguments and exit codes: 0 is good, 1 is unsafe or no plan, and 2 is bad input."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from zmp_planner import __version__
from zmp_planner.cli import commands
from zmp_planner.cli.terminal import printable
from zmp_planner.errors import InputError
from zmp_planner.soil.kinds import SOIL_NAMES


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    try:
        return 0 if options.run(options) else 1
    except InputError as error:
        print(f"zmp-planner: {printable(str(error))}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="zmp-planner",
        description="Rollover-safe arm motions and drives for heavy machines.",
        epilog="Exit status: 0 is good, 1 is unsafe or no plan, 2 is bad input.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(
        name: str, summary: str, *files: str, plot: bool = False
    ) -> argparse.ArgumentParser:
        subparser = subparsers.add_parser(
            name, help=summary, description=summary, allow_abbrev=False
        )
        subparser.set_defaults(run=getattr(commands, name))
        for file in files:
            subparser.add_argument(file, type=Path, metavar=file.upper())
        if plot:
            subparser.add_argument(
                "--plot", type=Path, metavar="FILE.png", help="also draw a picture"
            )
        return subparser

    plan = command("plan", "plan a scenario's request", "scenario", plot=True)
    plan.add_argument("-o", "--output", type=Path, metavar="PLAN.json", help="write the plan here")
    plan.add_argument("--seed", type=int, help="in place of the scenario's")
    plan.add_argument("--timeout", type=float, metavar="SECONDS", help="in place of the scenario's")

    command("verify", "hold any planner's motion to a scenario's rules", "scenario", "plan")

    simulate = command("simulate", "play a motion in MuJoCo", "scenario", "plan")
    simulate.add_argument("--animation", type=Path, metavar="FILE.gif")
    simulate.add_argument(
        "--friction", type=float, help="of the ground; by default 1.5 times the rule's"
    )
    simulate.add_argument("--soil", choices=SOIL_NAMES, help="by default the scenario's")
    simulate.add_argument("--skid", action="store_true", help="has no effect: tracks always skid")

    audit = command("audit", "recompute the margin through a recorded run", "bag", plot=True)
    audit.add_argument(
        "--machine", help="a built-in name or a machine file; by default feller_buncher"
    )
    audit.add_argument(
        "--scenario", type=Path, help="take machine, payload, margin and ground from this"
    )
    audit.add_argument(
        "--margin", type=float, help="by default the recorded monitor's, or else 0.15"
    )
    audit.add_argument("--base-frame", default="", help="its name, if the URDF has no link there")
    audit.add_argument("--layer", default="elevation", help="of the grid map")
    audit.add_argument(
        "--imu-pose",
        type=float,
        nargs=6,
        metavar=("X", "Y", "Z", "ROLL", "PITCH", "YAW"),
        default=[0] * 6,
    )
    for name in commands.AUDIT_TOPICS:
        audit.add_argument(f"--{name}-topic", metavar="TOPIC", help="where the bag has several")

    check = command(
        "check", "show a machine's mass, tipping slopes and load chart", "machine", plot=True
    )
    check.add_argument("--slope-deg", type=float, default=0.0, help="for the load chart")
    check.add_argument(
        "--downhill-deg",
        type=float,
        default=90.0,
        help="from the front toward the left (default 90)",
    )
    check.add_argument("--margin", type=float, default=0.15)
    check.add_argument(
        "--load-height", type=float, default=0.0, help="of the load's centre in the payload frame"
    )
    return parser
