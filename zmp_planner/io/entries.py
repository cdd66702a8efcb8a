"""What several parts of a scenario file hold: places, payloads and plain values."""

from dataclasses import fields
from typing import Any

from zmp_planner.io import geo
from zmp_planner.io.document import Entry
from zmp_planner.model.machine.payload import Payload
from zmp_planner.world.terrain.surfaces import Terrain

_NUMBERS = ("mass", "max_tilt_deg", "hang", "sway_deg", "bunk_mass")


def read_payload(entry: Entry) -> Payload:
    """A null is no load."""
    if entry.is_null and entry.text():
        return Payload()
    given = entry.fields(
        ("mass",) * ("bunk_mass" not in entry.mapping()), [field.name for field in fields(Payload)]
    )
    values: dict[str, Any] = {
        key: value.number() if key in _NUMBERS else value.numbers() for key, value in given.items()
    }
    with entry.blamed():
        return Payload(**values)


def point_of(entry: Entry, terrain: Terrain) -> tuple[float, ...]:
    """As [x, y], or with the keys x and y, or lat and lon."""
    if not entry.is_mapping:
        return entry.numbers(2)
    place = placed(entry, terrain, (), ())
    return place["x"], place["y"]


def placed(
    entry: Entry, terrain: Terrain, required: tuple[str, ...], optional: tuple[str, ...]
) -> dict[str, Any]:
    """Its values, with x and y in place of any `lat` and `lon`."""
    in_degrees = bool({"lat", "lon"} & entry.mapping().keys())
    if in_degrees and {"x", "y"} & entry.mapping().keys():
        raise entry.error("give either x and y, or lat and lon")
    given = entry.fields((*(("lat", "lon") if in_degrees else ("x", "y")), *required), optional)
    via = (
        {"via": [point_of(each, terrain) for each in given.pop("via").items()]}
        if "via" in given
        else {}
    )
    values: dict[str, Any] = via | values_of(
        {
            key: value
            for key, value in given.items()
            if key != "yaw" or not value.is_null or entry.name == "start"
        }
    )
    if in_degrees:
        values["x"], values["y"] = geo.to_map(terrain, [values.pop("lon")], [values.pop("lat")])[
            :, 0
        ].tolist()
    return values


def values_of(given: dict[str, Entry]) -> dict[str, Any]:
    """Each read as its key asks."""
    readers: dict[str, Any] = dict.fromkeys(("model", "id", "shape", "obstacle"), Entry.text)
    readers["joints"] = Entry.named_numbers
    readers |= {
        "upright": Entry.numbers,
        "grasp": read_payload,
        "drive": Entry.truth,
        "any_order": Entry.truth,
    }
    return {key: readers.get(key, Entry.number)(value) for key, value in given.items()}
