"""Rollover-safe motion planning for heavy machines on steep, rough ground.

The names below are the whole public Python interface. The subpackages are internal.
"""

from pkgutil import extend_path

# A checkout that comes first on the path must not hide the `msg` and `srv` that colcon generates.
__path__ = extend_path(__path__, __name__)

from zmp_planner.checking.violation import Violation
from zmp_planner.errors import InputError, Status, ZmpPlannerError
from zmp_planner.execution.pilot import Pilot
from zmp_planner.goals.goal import State
from zmp_planner.goals.job import Job, Pick, Place, Stow
from zmp_planner.goals.manipulation import Manipulation
from zmp_planner.goals.reach import Reach
from zmp_planner.goals.relocation import Relocation
from zmp_planner.io.machine_file import load_machine
from zmp_planner.io.plan_file import load_plan, save_plan
from zmp_planner.io.scenario_file import Scenario, load_scenario, load_terrain
from zmp_planner.model.machine.limits import BaseLimits
from zmp_planner.model.machine.model import Machine
from zmp_planner.model.machine.payload import Payload
from zmp_planner.planning.plan import Plan
from zmp_planner.planning.planner import Planner
from zmp_planner.planning.queries import at_rest, ground_height
from zmp_planner.planning.reachable import reachable
from zmp_planner.planning.request import Request
from zmp_planner.planning.verify import verify
from zmp_planner.stability.safety import Safety
from zmp_planner.world.obstacles import BoxObstacle, Ceiling, Obstacle, OverheadLine
from zmp_planner.world.terrain.surfaces import ElevationMap, Plane, Ridge, Terrain
from zmp_planner.world.zones import SoilZone

__version__ = "0.1.0"
__all__ = [
    "BaseLimits",
    "BoxObstacle",
    "Ceiling",
    "ElevationMap",
    "InputError",
    "Job",
    "Machine",
    "Manipulation",
    "Obstacle",
    "OverheadLine",
    "Payload",
    "Pick",
    "Pilot",
    "Place",
    "Plan",
    "Plane",
    "Planner",
    "Reach",
    "Relocation",
    "Request",
    "Ridge",
    "Safety",
    "Scenario",
    "SoilZone",
    "State",
    "Status",
    "Stow",
    "Terrain",
    "Violation",
    "ZmpPlannerError",
    "at_rest",
    "ground_height",
    "load_machine",
    "load_plan",
    "load_scenario",
    "load_terrain",
    "reachable",
    "save_plan",
    "verify",
]
