"""What looks wrong in a machine's description, though it may be meant."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.model.machine.axles import ACKERMANN, ARTICULATED, SKID, axles_of
from zmp_planner.model.machine.front import parts_on_the_ground, quarter_turns_to_front
from zmp_planner.model.machine.model import Machine
from zmp_planner.model.machine.rigid import solid
from zmp_planner.model.machine.tree import Tree, links_beyond, lump, wheels_of
from zmp_planner.model.machine.urdf import Urdf

HEAVY = 0.02
"""The share of the machine's mass above which a part is no mere fitting."""
_OFF_THE_GROUND = 0.03  # machine lengths, for a wheel or a track
_HIGH_BELLY = 0.25  # the same, for a base whose wheels or tracks have no shape
_OFF_CENTRE = 0.2  # of a link's size
_PASSIVE = re.compile(r"passive|pendul|unactuated|dangl|sway", re.IGNORECASE)
_SCALED = 10.0  # times the URDF's mass, which then was a placeholder


class MayTip(str):
    """A finding that no plan is made with, since the machine could tip over on it."""


def warnings_about(
    machine: Machine, described: Urdf, original: Urdf, hold: Mapping[str, float]
) -> Iterator[str]:
    """`described` is the `original` URDF with the machine file's changes."""
    rigid = lump(described, [], hold, machine.tree.link_frames[described.root][1])
    wheels = wheels_of(described, rigid if machine.support.hinge else machine.tree)
    yield from _about_the_stance(machine, wheels)
    yield from _about_the_axles(machine, described, rigid)
    yield from _about_free_joints(machine, described)
    yield from _about_masses(machine, described, original)
    yield from _about_shapes(machine, described, original)
    loose = [
        name
        for name in machine.held
        if name not in hold
        and name not in wheels
        and sum(
            described.links[link].inertia.mass
            for link in links_beyond(described, described.joints[name].child)
        )
        > HEAVY * machine.mass
    ]
    if loose:
        yield (
            f"{_listed('joint', loose)} neither planned nor under `hold`, and taken to stay at 0 "
            "or the nearer limit"
        )
    if machine.arm.any() and not machine.grip[0]:
        yield "payload_frame is on the base, so no planned joint moves the load"


def _about_the_stance(machine: Machine, wheels: Mapping[str, tuple[Array, Array]]) -> Iterator[str]:
    support, length = machine.support, machine.support.size[0]
    if not (base := [shape for shape in machine.tree.shapes if not shape.body]):
        return
    corners = np.concatenate(
        [points for _, points in wheels.values()] or [shape.box.corners for shape in base]
    )
    lowest, what = corners[:, 2].min(), "the wheels are" if wheels else "the base is"
    deepest = min(base, key=lambda shape: shape.box.corners[:, 2].min())
    if (depth := min(lowest, 0) - deepest.box.corners[:, 2].min()) > _OFF_THE_GROUND * length:
        yield (
            f"link {deepest.link!r} reaches {depth:.2f} m below the wheels; is a held joint wrong?"
        )
    cure = f"set the z of `root_pose` {abs(lowest):.2f} m {'higher' if lowest < 0 else 'lower'}"
    if lowest < -_OFF_THE_GROUND * length:
        yield f"{what} {-lowest:.2f} m underground, so the machine is taller than it seems: {cure}"
    elif lowest > length * (
        _OFF_THE_GROUND if wheels else 3 * _OFF_THE_GROUND if support.shoe_width else _HIGH_BELLY
    ):
        yield f"{what} floating {lowest:.2f} m above the ground: {cure}"
    low = parts_on_the_ground([np.array([each.box.corners for each in base])], 0.01 * length)
    turns, is_named = quarter_turns_to_front(machine.tree, wheels, low)
    if turns % 2:
        yaw = f"{'-+'[turns // 2]}1.5708" if is_named else "1.5708, one way or the other"
        yield (
            "the machine seems to face sideways, and x has to be forward: change the yaw of "
            f"`root_pose` by {yaw}"
        )
    elif turns:
        yield (
            "by its links' names the machine faces backward, and x has to be forward: change the "
            "yaw of `root_pose` by 3.1416"
        )
    elif wheels or (not support.hinge and lowest < _OFF_THE_GROUND * length):
        beyond = np.r_[
            corners[:, :2].min(axis=0) - support.polygon,
            support.polygon - corners[:, :2].max(axis=0),
        ].max()
        if beyond > 2 * _OFF_THE_GROUND * length:
            yield f"the support reaches {beyond:.2f} m beyond the shapes that the machine stands on"


def _about_the_axles(machine: Machine, urdf: Urdf, rigid: Tree) -> Iterator[str]:
    axles, support = axles_of(urdf, rigid), machine.support
    seen, said = axles.steering, ARTICULATED if support.hinge else ACKERMANN
    if seen.kind not in (SKID, SKID if machine.vehicle.steered is None else said):
        keys = ", ".join(f"{key}: {value}" for key, value in vars(seen).items() if value)
        yield (
            f"{_listed('joint', axles.steered_by)} there to steer, but the file does not say so, "
            f"and its plans cannot be driven: give `steering: {{{keys}}}`"
        )
    for name, end in axles.oscillating.items():
        along = support.polygon[:, 0] * (1 if end == "front" else -1)
        if (np.abs(along - along.max()) < 1e-6).sum() > 1:
            yield MayTip(
                f"joint {name!r} lets the {end} axle oscillate, so the support is a triangle, and "
                f"far smaller than is planned with: give `oscillating: {end}` under `support`"
            )
    if axles.others:
        yield (
            f"{_listed('joint', axles.others)} between the base and its wheels or tracks, in a way "
            "that is not modelled: the support stays as it is given"
        )


def seem_passive(urdf: Urdf, names: Collection[str]) -> list[str]:
    """Those of the joints that are named so, or have no effort where another of them has."""
    efforts = {name: urdf.joints[name].effort for name in names}
    is_rated = any(efforts.values())
    return [name for name in names if _PASSIVE.search(name) or (is_rated and efforts[name] == 0)]


def _about_free_joints(machine: Machine, urdf: Urdf) -> Iterator[str]:
    passive = seem_passive(urdf, urdf.joints)
    if free := [name for name in machine.joint_names if name in passive]:
        yield (
            f"{_listed('joint', free)} planned as driven, but passive by name or for want of any "
            "effort. What hangs freely is not modelled unless it is named under `passive`"
        )


def _about_masses(machine: Machine, described: Urdf, original: Urdf) -> Iterator[str]:
    centres, inertias = [], []
    for name, link in described.links.items():
        inertia, before = link.inertia, original.links[name].inertia
        if inertia.mass < HEAVY * machine.mass:
            continue
        scaled = inertia.mass > _SCALED * before.mass
        if not link.boxes:
            centres += [name] * bool(scaled and not inertia.com.any())
            continue
        filled = solid(link.boxes, inertia.mass)
        size = np.linalg.norm(np.ptp(np.concatenate([box.corners for box in link.boxes]), axis=0))
        off_centre = np.linalg.norm(filled.com - inertia.com) > _OFF_CENTRE * size * (
            0.25 if scaled else 1
        )
        centres += [name] * bool(off_centre and not inertia.com.any())
        was_scaled = scaled and np.allclose(
            inertia.about_com * before.mass, before.about_com * inertia.mass
        )
        inertias += [name] * bool(
            was_scaled and not 0.2 < np.trace(inertia.about_com) / np.trace(filled.about_com) < 3
        )
    if centres:
        yield (
            f"{_listed('link', centres)} centred on the origin, which looks like a placeholder "
            "centre of mass: give `com` under `links`"
        )
    if inertias:
        yield (
            f"{_listed('link', inertias)} left with a placeholder inertia: give `inertia` under "
            "`links`, or `inertia: auto`"
        )


def _about_shapes(machine: Machine, described: Urdf, original: Urdf) -> Iterator[str]:
    unchecked, visual = [], []
    for name, link in described.links.items():
        before, body = original.links[name], machine.tree.link_frames[name][0]
        is_solid = before.boxes or before.meshes or before.is_visual
        bare_body = all(shape.body != body for shape in machine.tree.shapes)
        if link.meshes or (
            not link.boxes
            and (is_solid or (bare_body and link.inertia.mass > HEAVY * machine.mass))
        ):
            unchecked.append(name)
        elif link.is_visual and body:
            visual.append(name)
    if unchecked:
        yield (
            f"{_listed('link', unchecked)} not checked for clearance by a true shape, for want of "
            "one that can be read: give `shapes` under `links`"
        )
    if visual:
        yield f"{_listed('link', visual)} checked by visual geometry, for want of any for collision"


def _listed(kind: str, names: Iterable[str]) -> str:
    quoted = [repr(name) for name in names]
    return f"{kind} {quoted[0]} is" if len(quoted) == 1 else f"{kind}s {', '.join(quoted)} are"
