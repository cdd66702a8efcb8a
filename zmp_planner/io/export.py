"""A plan's route, for a GIS, a GPS or a spreadsheet."""

import csv
import io
import itertools
import json
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from zmp_planner.arrays import running_total
from zmp_planner.errors import InputError, unknown_name
from zmp_planner.io import geo
from zmp_planner.io.files import printable, replacing
from zmp_planner.model.machine.model import Machine
from zmp_planner.planning.plan import Plan, base_pose_of
from zmp_planner.stability.trajectory import arm_moves
from zmp_planner.world.terrain.surfaces import Terrain

_FORMATS = (".geojson", ".json", ".gpx", ".csv")
_OF_A_SAMPLE = ("time", "speed", "margin", "arm_move", "step")
_SPACING, _PERIOD = 0.5, 1.0  # m and s between points, at most


def require_export_path(path: Path, terrain: Terrain) -> None:
    """Refuse a path whose format is unknown, or needs a projection that the map lacks."""
    if path.suffix.lower() not in _FORMATS:
        raise unknown_name(f"export format of {path},", path.suffix, _FORMATS)
    if path.suffix.lower() == ".gpx" and not terrain.crs:
        raise InputError("GPX needs latitude and longitude, and the terrain has no projection")


def export_route(path: Path, plan: Plan, terrain: Terrain, machine: Machine) -> None:
    """Write a plan's route, in the format that the path's suffix names."""
    write = {".gpx": _gpx, ".csv": _csv}.get(path.suffix.lower(), _geojson)
    points, elapsed, moves = list[dict[str, Any]](), 0.0, 0
    for part in plan.steps or [plan]:
        for point in _points(part, terrain, machine):
            point["time"] = round(point["time"] + elapsed, 3)
            point["arm_move"] += moves * bool(point["arm_move"])
            points.append(point | {"step": part.step} if plan.steps else point)
        elapsed, moves = elapsed + part.duration, max(each["arm_move"] for each in points)
    with replacing(path) as scratch:
        scratch.write_text(write(points, plan, machine.name), encoding="utf-8", newline="")


def _points(plan: Plan, terrain: Terrain, machine: Machine) -> list[dict[str, Any]]:
    """Each has the least margin from there to the next, so that no dip is lost."""
    base, moves = plan.base, arm_moves(plan.joints.position[:, machine.arm])
    marks = np.floor(running_total(base_pose_of(plan).strides) / _SPACING) + np.floor(
        plan.time / _PERIOD
    )
    chosen = np.unique(
        np.r_[np.unique(marks, return_index=True)[1], np.ravel(moves), len(marks) - 1].astype(int)
    )
    columns = {
        "time": plan.time[chosen],
        **{key: getattr(base, key)[chosen] for key in ("x", "y", "z", "yaw", "speed")},
    }
    columns = {key: values.round(3) for key, values in columns.items()}
    columns["margin"] = np.minimum.reduceat(plan.zmp.margin, chosen).round(4)
    if terrain.crs:
        columns["lat"], columns["lon"] = geo.to_degrees(
            terrain, base.x[chosen], base.y[chosen]
        ).round(8)
    return [
        {key: float(values[row]) for key, values in columns.items()}
        | {
            "arm_move": next(
                (k for k, (first, last) in enumerate(moves, 1) if first <= sample <= last), 0
            ),
            "joints": dict(
                zip(plan.joint_names, plan.joints.position[sample].round(4).tolist(), strict=True)
            ),
        }
        for row, sample in enumerate(chosen)
    ]


def _arm_moves(points: list[dict[str, Any]]) -> list[tuple[dict[str, Any], dict[str, Any]]]:
    """The first and last point of each."""
    moves = [
        list(group)
        for number, group in itertools.groupby(points, lambda each: each["arm_move"])
        if number
    ]
    return [(move[0], move[-1]) for move in moves]


def _geojson(points: list[dict[str, Any]], plan: Plan, name: str) -> str:
    def place(point: dict[str, Any]) -> list[float]:
        return [point[key] for key in (("lon", "lat", "z") if "lat" in point else ("x", "y", "z"))]

    def feature(shape: str, coordinates: Any, **properties: Any) -> dict[str, Any]:
        return {
            "type": "Feature",
            "geometry": {"type": shape, "coordinates": coordinates},
            "properties": properties,
        }

    line = [place(point) for point in points] * (2 if len(points) == 1 else 1)
    features = [
        feature(
            "LineString",
            line,
            kind="route",
            machine=name,
            message=plan.message,
            soil=plan.soil,
            duration=plan.duration,
            min_margin=plan.min_margin,
        )
    ]
    features += [
        feature(
            "Point",
            place(first),
            kind="arm_move",
            time=first["time"],
            duration=round(last["time"] - first["time"], 3),
            joints=last["joints"],
            **{"step": first["step"]} if "step" in first else {},
        )
        for first, last in _arm_moves(points)
    ]
    features += [
        feature(
            "Point",
            place(point),
            kind="sample",
            **{key: point[key] for key in _OF_A_SAMPLE if key in point},
        )
        for point in points
    ]
    return (
        '{"type": "FeatureCollection", "features": [\n'
        + ",\n".join(map(json.dumps, features))
        + "\n]}\n"
    )


def _gpx(points: list[dict[str, Any]], plan: Plan, name: str) -> str:
    def add(
        parent: ElementTree.Element, tag: str, point: dict[str, Any] | None, **texts: Any
    ) -> ElementTree.Element:
        element = ElementTree.SubElement(
            parent, tag, {key: f"{point[key]:.8f}" for key in ("lat", "lon")} if point else {}
        )
        for key, text in texts.items():
            ElementTree.SubElement(element, key).text = printable(str(text))
        return element

    root = ElementTree.Element(
        "gpx", version="1.1", creator="zmp_planner", xmlns="http://www.topografix.com/GPX/1/1"
    )
    for first, last in _arm_moves(points):
        joints = ", ".join(f"{joint} {position:g}" for joint, position in last["joints"].items())
        add(
            root,
            "wpt",
            first,
            ele=first["z"],
            name=f"arm move {first['arm_move']}"
            + (f", step {first['step']}" if plan.steps else ""),
            desc=f"to {joints}",
        )
    segment = add(add(root, "trk", None, name=name, desc=plan.message), "trkseg", None)
    for point in points:
        add(
            segment,
            "trkpt",
            point,
            ele=point["z"],
            desc="time {time:g} s, speed {speed:g} m/s, margin {margin:g} m".format(**point),
        )
    ElementTree.indent(root)
    return ElementTree.tostring(root, "unicode", xml_declaration=False) + "\n"


def _csv(points: list[dict[str, Any]], plan: Plan, _name: str) -> str:
    text, keys = io.StringIO(), [key for key in points[0] if key != "joints"]
    writer = csv.writer(text)
    # The prefix keeps a spreadsheet from taking a joint's name for a formula.
    writer.writerow([*keys, *(f"joint {printable(name)}" for name in plan.joint_names)])
    writer.writerows([*(point[key] for key in keys), *point["joints"].values()] for point in points)
    return text.getvalue()
