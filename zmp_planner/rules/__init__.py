"""The one list of rules. To add a rule, write its class in a file here, and name it below."""

from functools import lru_cache

from zmp_planner.rules import base_limits, joint_limits
from zmp_planner.rules.centre_line import CENTRE_LINE
from zmp_planner.rules.drive_power import DrivePower
from zmp_planner.rules.drive_pull import DrivePull
from zmp_planner.rules.ends_at_rest import EndsAtRest
from zmp_planner.rules.friction import Friction
from zmp_planner.rules.grip import Grip
from zmp_planner.rules.ground_clearance import GROUND_CLEARANCE
from zmp_planner.rules.hanging_clearance import HANGING_CLEARANCE
from zmp_planner.rules.joint_effort import HoldingOnBumps, JointEffort
from zmp_planner.rules.known_ground import KNOWN_GROUND
from zmp_planner.rules.margin import MARGIN, BumpMargin
from zmp_planner.rules.normal_force import NormalForce
from zmp_planner.rules.obstacle_clearance import OBSTACLE_CLEARANCE
from zmp_planner.rules.payload_tilt import PayloadTilt
from zmp_planner.rules.pump_flow import PumpFlow
from zmp_planner.rules.roughness import ROUGHNESS
from zmp_planner.rules.rule import Rule
from zmp_planner.rules.self_clearance import SelfClearance
from zmp_planner.rules.slope_cap import SlopeCap
from zmp_planner.rules.soil_margin import SOIL_MARGIN
from zmp_planner.rules.steering import Rolling, SteeringRate
from zmp_planner.rules.sway import SWAY_RULES
from zmp_planner.stability.loaded_machine import LoadedMachine

RULES: tuple[Rule, ...] = (
    MARGIN,
    KNOWN_GROUND,
    ROUGHNESS,
    Friction(),
    Grip(),
    SlopeCap(),
    SOIL_MARGIN,
    BumpMargin(),
    GROUND_CLEARANCE,
    OBSTACLE_CLEARANCE,
    SelfClearance(),
    HANGING_CLEARANCE,
    PayloadTilt(),
    *SWAY_RULES,
    NormalForce(),
    CENTRE_LINE,
    base_limits.Speed(),
    base_limits.ReverseSpeed(),
    base_limits.Acceleration(),
    base_limits.Jerk(),
    base_limits.YawRate(),
    base_limits.YawAcceleration(),
    base_limits.Sideways(),
    Rolling(),
    SteeringRate(),
    joint_limits.JointRange(),
    joint_limits.JointSpeed(),
    joint_limits.JointAcceleration(),
    joint_limits.JointJerk(),
    JointEffort(),
    HoldingOnBumps(),
    PumpFlow(),
    DrivePower(),
    DrivePull(),
    EndsAtRest(),
)
"""In the order in which breaches are reported."""


@lru_cache(maxsize=16)
def rules_of(loaded: LoadedMachine) -> tuple[Rule, ...]:
    """The rules that are in force for this machine, load and safety settings."""
    return tuple(instance for rule in RULES for instance in rule.instances(loaded))
