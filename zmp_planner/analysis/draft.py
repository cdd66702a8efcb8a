"""Work out from a URDF alone what a machine file has to add, as far as that can be guessed."""

import itertools
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from zmp_planner.analysis.sizing import LIGHTEST, drive_power, joint_limits, mass_on, pump_flow
from zmp_planner.arrays import Array
from zmp_planner.errors import InputError
from zmp_planner.model.machine.axles import SKID, Axles, axles_of
from zmp_planner.model.machine.build import (
    MAX_PLANNED_JOINTS,
    LinkOverride,
    MachineSpec,
    MeshReader,
    build_machine,
    with_shapes,
)
from zmp_planner.model.machine.front import parts_on_the_ground, quarter_turns_to_front
from zmp_planner.model.machine.hanger import hanger_of
from zmp_planner.model.machine.limits import BaseLimits
from zmp_planner.model.machine.model import require_real_mass
from zmp_planner.model.machine.payload import Payload
from zmp_planner.model.machine.plausibility import seem_passive
from zmp_planner.model.machine.rigid import Inertia, solid, transform
from zmp_planner.model.machine.tree import Tree, free_joints, links_beyond, lump, wheels_of
from zmp_planner.model.machine.urdf import Urdf, UrdfJoint, UrdfLink
from zmp_planner.model.vehicle.support import Support
from zmp_planner.stability.loaded_machine import FAR, ArmConfiguration, LoadedMachine
from zmp_planner.stability.safety import Safety

_FINGERS = re.compile(r"finger|knuckle|jaw|claw|tong|grip|rh_", re.IGNORECASE)
_RUNNING_GEAR = re.compile(
    r"wheel|track|crawler|sprocket|idler|roller|axle|rocker|bogie|susp|steer", re.IGNORECASE
)
_TOOLS = re.compile(r"tool|tcp|tip|end|grip|ee_|load|hook|vessel|deck|bed|top_plate", re.IGNORECASE)
_CRANE_TIP = re.compile(r"tip|tilt|hang|cardan|gimbal", re.IGNORECASE)
_LEAST_BASE = 0.1  # of the whole machine's size
_FLAT = 0.01  # of a track's length: what lies this near its lowest point touches the ground
_BEARING = 0.95  # of that, since the ends curve away
_POSES = 3000  # among which a home pose is chosen
_DENSITY = 300.0  # kg/m^3, of the stand-in that the home pose is tried on


@dataclass
class Draft:
    """Values by the keys of a machine file, with what the user should know of each."""

    values: dict[str, Any] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)

    def guess(self, key: str, value: Any, note: str) -> None:
        self.values[key], self.notes[key] = value, note


def draft_machine(urdf: Urdf, read_mesh: MeshReader) -> Draft:
    """Guess at a machine file's keys from a URDF alone."""
    draft, links = Draft(), dict(urdf.links)
    for name, link in links.items():
        with suppress(InputError):
            links[name] = with_shapes(name, link, LinkOverride(), read_mesh)
    shaped = replace(urdf, links=links)
    rigid = lump(shaped, [], {}, np.eye(4))
    wheels = wheels_of(shaped, rigid)
    axles = axles_of(shaped, _facing_forward(shaped, rigid, wheels))
    gear = {*wheels, *axles.steered_by, *axles.oscillating}
    planned, tool = _arm(shaped, gear)
    if passive := _passive(shaped, planned, tool):
        planned = planned[: planned.index(passive[0])]
    limbs = [
        name for name in free_joints(urdf) if name not in gear and not _RUNNING_GEAR.search(name)
    ]
    pieces = _base_pieces(urdf, lump(shaped, limbs, {}, np.eye(4)), read_mesh)
    root_pose, support = _stance(draft, rigid, pieces, wheels, axles)
    length = support.size[0]
    pace = float(np.sqrt(length / 5))  # machines of one shape move alike at one Froude number
    limits = BaseLimits(
        *(float(f"{each:.2g}") for each in (pace, pace, 0.5, 0.3 / pace, 0.3 / pace**2))
    )
    draft.guess(
        "base_limits",
        {k: v for k, v in vars(limits).items() if v},
        "gentle values for a machine of this size. Take the maker's",
    )
    joints = {name: _limits(urdf.joints[name], pace) for name in planned}
    mass = _real_mass(urdf, support) or mass_on(support)
    is_heavy = mass > LIGHTEST
    if is_heavy:
        driven = "wheels" if "steering" in draft.values else "sprockets"
        draft.guess(
            "drive",
            {"power": drive_power(mass, length)},
            f"the watts at the {driven} of a weak machine of this size. `zmp-planner calibrate` "
            "adds the delays",
        )
    if planned:
        spec = MachineSpec(support, limits, joints=joints, root_pose=root_pose, payload_frame=tool)
        for name, position in zip(planned, _home(shaped, spec), strict=True):
            joints[name]["home"] = position
        if is_heavy:
            for name, more in joint_limits(urdf, planned, tool, mass, length).items():
                joints[name] |= more
        draft.guess(
            "joints",
            joints,
            "the longest chain, with gentle limits and a compact `home` to drive with"
            + ". Each `effort` and `flow` is scaled from a 22 t excavator's" * is_heavy,
        )
        if is_heavy:
            draft.guess("pump_flow", pump_flow(mass, length), "in m^3/s, which is L/min / 60000")
    if passive:
        draft.guess("passive", passive, "these seem to hang freely; if not, move them to `joints`")
    hinge = draft.values.get("steering", {}).get("joint")
    if held := [
        name for name in free_joints(urdf) if name not in (*planned, *passive, *wheels, hinge)
    ]:
        rest = {
            name: float(np.clip(0, urdf.joints[name].lower, urdf.joints[name].upper))
            for name in held
        }
        draft.guess("hold", rest, "where the joints stay that are not planned")
    draft.guess(
        "payload_frame",
        tool,
        "the link that holds the load, whose `com` counts from this link's origin",
    )
    _links(draft, shaped, support)
    return draft


def _facing_forward(urdf: Urdf, rigid: Tree, wheels: Mapping[str, tuple[Array, Array]]) -> Tree:
    if not wheels:
        return rigid
    extents = np.array([np.sort(corners, axis=0)[[0, -1], :2] for _, corners in wheels.values()])
    turns, _ = quarter_turns_to_front(rigid, wheels, extents)
    return lump(urdf, [], {}, transform(rpy=(0, 0, -turns * np.pi / 2)))


def _real_mass(urdf: Urdf, support: Support) -> float:
    """0 if the links' masses are placeholders."""
    total = sum(link.inertia.mass for link in urdf.links.values())
    try:
        require_real_mass(total, support)
    except InputError:
        return 0.0
    return total


def _arm(urdf: Urdf, gear: set[str]) -> tuple[list[str], str]:
    """The joints of the longest chain, without fingers, and the link that seems to hold a load."""

    least = 1e-4 * sum(map(_volume, urdf.links.values()))

    def is_part_of_an_arm(name: str) -> bool:
        carried = (urdf.links[link] for link in links_beyond(urdf, urdf.joints[name].child))
        return (
            name not in gear
            and not _FINGERS.search(name)
            and not _RUNNING_GEAR.search(name)
            and any(
                _volume(link) > least or link.meshes or link.inertia.mass > 0.1 for link in carried
            )
        )

    useful = set(filter(is_part_of_an_arm, free_joints(urdf)))
    chains: dict[str, list[str]] = {urdf.root: []}
    for link in links_beyond(urdf, urdf.root):
        for name, joint in urdf.joints.items():
            if joint.parent == link:
                chains[joint.child] = chains[link] + [name] * (name in useful)
    tips = [link for link, chain in chains.items() if chain == max(chains.values(), key=len)]
    named = [link for link in tips if _TOOLS.search(link) and not re.search("finger|cam", link)]
    return chains[tips[0]][:MAX_PLANNED_JOINTS], named[-1] if named else tips[0]


def _passive(urdf: Urdf, chain: list[str], tool: str) -> list[str]:
    """The arm's joints that hang: by their names, for want of effort, or as a crane's tip has them.

    That is two joints across each other, with names such as tip and tilt.
    """
    joints = [urdf.joints[name] for name in chain]
    found = [
        name
        for name in seem_passive(urdf, chain)
        if name != chain[0] and urdf.joints[name].kind != "prismatic"
    ]
    frames = lump(urdf, [], {}, np.eye(4)).link_frames
    axes = [frames[each.child][1][:3, :3] @ each.axis for each in joints]
    for k in range(2, len(chain) - 1):
        pair, turn = chain[k : k + 2], all(each.kind != "prismatic" for each in joints[k : k + 2])
        if turn and abs(axes[k] @ axes[k + 1]) < 0.1 and all(map(_CRANE_TIP.search, pair)):
            found = pair
            break
    with suppress(InputError):  # what cannot be modelled stays planned, and every plan warns of it
        if found:
            hanger_of(urdf, found, [], {}, tool)
            return found
    return []


def _volume(link: UrdfLink) -> float:
    return float(sum(8 * box.half_size.prod() for box in link.boxes))


def _base_pieces(urdf: Urdf, tree: Tree, read_mesh: MeshReader) -> list[Array]:
    """The corners (N, K, 3) of the boxes and triangles that are no limb's, in the root's frame."""
    pieces: list[Array] = []
    for name, (body, pose) in tree.link_frames.items():
        parts = [box.corners[None] for box in urdf.links[name].boxes] * (not body)
        for mesh in urdf.links[name].meshes * (not body):
            with suppress(InputError):
                parts.append(read_mesh(mesh))
        pieces += [part @ pose[:3, :3].T + pose[:3, 3] for part in parts]
    return pieces


def _stance(
    draft: Draft,
    rigid: Tree,
    pieces: list[Array],
    wheels: Mapping[str, tuple[Array, Array]],
    axles: Axles,
) -> tuple[Array, Support]:
    """The root link's pose in the base frame, and the support."""
    points = np.concatenate([np.zeros((0, 3)), *(piece.reshape(-1, 3) for piece in pieces)])
    arm = np.concatenate([np.zeros((1, 3)), *(shape.box.corners for shape in rigid.shapes)])
    # A crane's own URDF may hold no vehicle at all.
    if not pieces or np.ptp(points[:, :2], axis=0).max() < _LEAST_BASE * np.ptp(arm, axis=0).max():
        tracks: dict[str, Any] = dict.fromkeys(("length", "width", "shoe_width"))
        draft.guess(
            "support",
            {"tracks": tracks},
            "no vehicle's shape could be read, so fill these in (m), or give `wheels`",
        )
        return np.eye(4), Support.of_tracks(4, 2.8, 0.6)
    ground, size = points[:, 2].min(), np.ptp(points[:, :2], axis=0).max()
    low = ground + 3 * _FLAT * size
    standing_on = {name: each for name, each in wheels.items() if each[1][:, 2].min() < low}
    touching = [*standing_on.values()]
    if len(touching) >= 3:
        contacts = np.array([(each.min(axis=0) + each.max(axis=0))[:2] / 2 for _, each in touching])
    else:
        contacts = points[points[:, 2] < ground + _FLAT * size, :2]
        if np.ptp(contacts, axis=0).min() < size / 5:
            contacts = points[:, :2]
    parts = parts_on_the_ground(pieces, _FLAT * size)
    turns, is_named = quarter_turns_to_front(rigid, standing_on, parts)
    yaw = (0, -np.pi / 2, np.pi, np.pi / 2)[turns]
    turn = transform(rpy=(0, 0, yaw))
    contacts = contacts @ turn[:2, :2].T
    middle = (contacts.min(axis=0) + contacts.max(axis=0)) / 2
    if is_steered := axles.steering.kind != SKID and len(touching) >= 3:
        middle = contacts[contacts[:, 0] < middle[0]].mean(axis=0)
        spec = {key: value for key, value in vars(axles.steering).items() if value}
        draft.guess("steering", spec, f"from the URDF's {', '.join(axles.steered_by)}")
    root_pose, contacts = transform([*-middle, -ground]) @ turn, contacts - middle
    where = "under the rear axle" if is_steered else "amid the support"
    pose = {"xyz": root_pose[:3, 3].tolist(), "rpy": [0, 0, yaw]}
    draft.guess(
        "root_pose",
        pose,
        f"puts the base frame on the ground, {where}. x has to be forward"
        + ", and nothing in the URDF says which end that is" * (bool(turns) and not is_named),
    )
    if len(touching) >= 3:
        support: dict[str, Any] = {"wheels": contacts.tolist()}
        if is_steered and axles.oscillating:
            support["oscillating"] = next(iter(axles.oscillating.values()))
        draft.guess("support", support, "under the middle of each wheel")
        return root_pose, Support.of_wheels(contacts)
    length, width = np.ptp(contacts, axis=0) * (_BEARING, 1)
    shoe = float(np.clip((width - _widest_gap(contacts[:, 1])) / 2, 0, width / 3))
    tracks = {
        "length": length,
        "width": width,
        "shoe_width": shoe if shoe > width / 20 else width / 5,
    }
    draft.guess(
        "support",
        {"tracks": tracks},
        "from the lowest shapes. `length` is idler to sprocket; too long is unsafe",
    )
    return root_pose, Support.of_tracks(**tracks)


def _widest_gap(values: Array) -> float:
    return float(np.diff(np.sort(values)).max(initial=0))


def _limits(joint: UrdfJoint, pace: float) -> dict[str, float]:
    """URDFs often state speeds that no such machine has."""
    gentle = 0.4 * pace if joint.kind == "prismatic" else 0.4 / pace
    speed = min(joint.speed or gentle, gentle)
    return {"speed": float(f"{speed:.2g}"), "acceleration": float(f"{speed / pace:.2g}")}


def _home(urdf: Urdf, spec: MachineSpec) -> list[float]:
    """The most compact pose found that faces ahead, and is clear of the ground."""
    joints = [urdf.joints[name] for name in spec.joints]
    lower, upper = np.clip([(joint.lower, joint.upper) for joint in joints], -np.pi, np.pi).T
    straight = np.clip(0, lower, upper)
    # Masses may be missing, and a stand-in with a very heavy base cannot be refused for them.
    weight = Inertia(
        _DENSITY * spec.support.size[0] ** 3,
        np.linalg.solve(spec.root_pose, [0, 0, 0.1, 1])[:3],
        np.eye(3),
    )
    light = Inertia(0.0, np.zeros(3), np.zeros((3, 3)))
    links = {
        name: replace(link, inertia=weight if name == urdf.root else light, meshes=())
        for name, link in urdf.links.items()
    }
    machine = build_machine(replace(urdf, links=links), spec, lambda _: np.zeros(0))
    q = np.random.default_rng(0).uniform(
        0.95 * lower + 0.05 * upper, 0.05 * lower + 0.95 * upper, (_POSES, len(joints))
    )
    frames, bodies = machine.dynamics.frames(straight)[0], machine.tree.bodies
    axes = {
        body.joint: frames[k, :, :3] @ body.axis for k, body in reversed(list(enumerate(bodies)))
    }
    # Only the joints that lift are folded. Those that slew or twist stay straight.
    lifting = next((axes[k] for k in range(len(joints)) if abs(axes[k][2]) < 0.3), np.zeros(3))
    for k, joint in enumerate(joints):
        if joint.kind == "prismatic" or abs(axes[k] @ lifting) < 0.9 or len(joints) == 1:
            q[:, k] = straight[k]
    loaded = LoadedMachine(machine, Payload(1.0), Safety(), machine.base_limits)
    arm, length = ArmConfiguration(loaded, q), spec.support.size[0]

    centres = arm.box_poses[:, loaded.carried][..., 3]
    cost = np.hypot(centres[..., 0], centres[..., 1]).mean(axis=1) + 0.5 * centres[..., 2].mean(
        axis=1
    )
    # An arm that hangs below its mounting could not slew past the machine.
    cost += 10 * np.maximum(frames[1, 2, 3] - arm.lowest, 0)
    every_pair = np.array(
        [
            (i, j)
            for i, j in itertools.combinations(range(len(loaded.shapes)), 2)
            if abs(loaded.shapes[i].body - loaded.shapes[j].body) > 2
        ],
        dtype=int,
    ).reshape(-1, 2)
    order = np.argsort(cost + 100 * np.maximum(0.25 * length - arm.lowest, 0))[:400]
    best = ArmConfiguration(loaded, q[order])
    gaps = np.minimum(best.gaps(every_pair).min(axis=1, initial=FAR), best.self_clearance)
    clear = gaps >= min(0.1 * length, 0.2, gaps.max() / 2)
    return q[order[clear.argmax()]].round(2).clip(lower, upper).tolist()


def _links(draft: Draft, urdf: Urdf, support: Support) -> None:
    """Entries for the links whose masses, centres or shapes are wanting."""
    total = _real_mass(urdf, support)
    entries = dict[str, dict[str, Any]]()
    volumes = {name: _volume(link) for name, link in urdf.links.items()}
    for name, link in urdf.links.items():
        entry: dict[str, Any] = {}
        if not total and (
            volumes[name] > 0.005 * sum(volumes.values())
            or link.meshes
            or (link.inertia.mass and not any(volumes.values()))
        ):
            entry = {"mass": None, "com": [None] * 3}
            if link.boxes:
                entry |= {"com": solid(link.boxes, 1).com.tolist(), "inertia": "auto"}
        if link.meshes and not link.is_visual:
            entry["shapes"] = [{"size": [None] * 3, "xyz": [0, 0, 0]}]
        if entry:
            entries[name] = entry
    notes = [
        "the URDF's masses are placeholders, so fill them in (kg). Each `com` is the middle "
        "of the link's shapes, and knows nothing of a counterweight"
    ] * (not total)
    notes += ["a mesh could not be read; `zmp-planner check` says why"] * any(
        "shapes" in each for each in entries.values()
    )
    if entries:
        draft.guess("links", entries, "; ".join(notes))
