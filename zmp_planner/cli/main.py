"""Arguments and exit codes: 0 is good, 1 is unsafe or no plan, and 2 is bad input."""

import argparse
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from zmp_planner import __version__
from zmp_planner.cli import (
    calibrate_command,
    commands,
    machine_commands,
    reachable_command,
    terrain_command,
)
from zmp_planner.errors import InputError
from zmp_planner.io.files import noting_inputs, printable
from zmp_planner.world.soil.ground_models import GROUND_MODELS


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Returns its exit status."""
    options = _parser().parse_args(arguments)
    try:
        with noting_inputs():
            return 0 if options.run(options) else 1
    except InputError as error:
        for problem in getattr(error, "problems", [error]):
            print(f"zmp-planner: {printable(str(problem))}", file=sys.stderr)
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
        run: Callable[[argparse.Namespace], bool], summary: str, *files: str, plot: bool = False
    ) -> argparse.ArgumentParser:
        subparser = subparsers.add_parser(
            run.__name__, help=summary, description=summary, allow_abbrev=False
        )
        subparser.set_defaults(run=run)
        for file in files:
            subparser.add_argument(file, type=Path, metavar=file.upper())
        if plot:
            subparser.add_argument(
                "--plot", type=Path, metavar="FILE.png", help="also draw a picture"
            )
        return subparser

    plan = command(commands.plan, "plan a scenario's request", "scenario", plot=True)
    plan.add_argument("-o", "--output", type=Path, metavar="PLAN.json", help="write the plan here")
    plan.add_argument(
        "--export", type=Path, metavar="FILE", help="the route as .geojson, .gpx or .csv"
    )
    plan.add_argument("--seed", type=int, help="in place of the scenario's")
    plan.add_argument("--timeout", type=float, metavar="SECONDS", help="in place of the scenario's")

    command(commands.verify, "hold any planner's motion to a scenario's rules", "scenario", "plan")

    simulate = command(commands.simulate, "play a motion in MuJoCo", "scenario", "plan")
    for each in (plan, simulate):
        each.add_argument(
            "--view", type=Path, metavar="FILE.html", help="a page that shows it in 3D"
        )
    simulate.add_argument("--animation", type=Path, metavar="FILE.gif")
    simulate.add_argument("--grip", type=float, help="the truth; by default the least planned for")
    for name, what in (
        ("height", "bumps that are not mapped"),
        ("position", "a pose that wanders"),
    ):
        simulate.add_argument(
            f"--{name}-error", type=float, default=0.0, metavar="RMS", help=f"of {what}, in m"
        )
    simulate.add_argument(
        "--soil-zones", type=Path, metavar="FILE.geojson", help="that the planner is not told of"
    )
    simulate.add_argument("--seed", type=int, default=0, help="of the bumps and the wandering")
    simulate.add_argument("--soil", choices=GROUND_MODELS, help="by default the scenario's")

    audit = command(commands.audit, "recompute the margin through a recorded run", "bag", plot=True)
    audit.add_argument(
        "--machine", help="a built-in name or a machine file; by default feller_buncher"
    )
    audit.add_argument(
        "--scenario", type=Path, help="take machine, payload, margin and ground from this"
    )
    audit.add_argument(
        "--margin", type=float, help="by default the recorded monitor's, or else 0.15"
    )
    audit.add_argument("--empty", action="store_true", help="the machine held nothing")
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
        machine_commands.check,
        "show a machine, its problems and its load chart",
        "machine",
        plot=True,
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
    check.add_argument(
        "--height-error", type=float, metavar="RMS", help="of the ground's bumps; by default 0.08 m"
    )
    check.add_argument("--soil", choices=GROUND_MODELS, default="firm", help="by default firm")

    init = command(machine_commands.init, "draft a machine file from a URDF or xacro file", "urdf")
    init.add_argument(
        "-o", "--output", type=Path, metavar="MACHINE.yaml", help="by default it is printed"
    )
    init.add_argument("--xacro-arg", action="append", default=[], metavar="NAME:=VALUE")
    init.add_argument("--force", action="store_true", help="replace an existing file")

    calibrate = command(
        calibrate_command.calibrate,
        "fit how the tracks and joints answer to a bag or a CSV file",
        "log",
        plot=True,
    )
    calibrate.add_argument("--machine", required=True, help="a built-in name or a machine file")
    calibrate.add_argument(
        "-o", "--output", type=Path, metavar="MACHINE.yaml", help="it may be the same file"
    )
    for name in calibrate_command.LOG_TOPICS:
        calibrate.add_argument(f"--{name}-topic", metavar="TOPIC", help="where the bag has several")

    terrain = command(
        terrain_command.terrain,
        "describe a raster, a bag's map or a scenario's ground",
        "file",
        plot=True,
    )
    terrain.add_argument("--machine", help="by default the scenario's, or feller_buncher")
    terrain.add_argument("--soil", choices=GROUND_MODELS, help="by default the scenario's, or firm")
    terrain.add_argument(
        "--area",
        type=float,
        nargs=4,
        metavar=("WEST", "SOUTH", "EAST", "NORTH"),
        help="look closer at this",
    )

    reachable = command(
        reachable_command.reachable,
        "map where a scenario's machine can get to, and what its tool can reach",
        "scenario",
        plot=True,
    )
    reachable.add_argument("-o", "--output", type=Path, help="write a GeoTIFF, or arrays as .npz")
    reachable.add_argument("--radius", type=float, help="m from the start; 8 lengths by default")
    reachable.add_argument(
        "--height", type=float, help="of the tool (m); by default the scenario's reach's, or 1.3"
    )
    reachable.add_argument("--load", type=float, help="that the tool has to lift there (kg)")
    return parser
