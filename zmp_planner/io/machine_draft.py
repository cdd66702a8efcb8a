"""Write a machine file for its user to finish."""

import json
import re
import textwrap
from collections.abc import Mapping
from typing import Any

_HEADER = """\
# A machine file, drafted from the URDF. SI units and radians.
# Fill in what is blank, and hold each GUESS against the maker's data. Then look at the result:
#   zmp-planner check THIS_FILE --plot machine.png
format: 1
"""
_ONE_LINE_EACH = ("support", "joints", "hold", "links")


def draft_text(values: Mapping[str, Any], notes: Mapping[str, str]) -> str:
    """YAML, with each note as a comment above its key. None is left blank."""
    lines = []
    for key, value in values.items():
        if key in notes:
            lines += [
                "",
                *textwrap.wrap(
                    f"GUESS: {notes[key]}.", 100, initial_indent="# ", subsequent_indent="# "
                ),
            ]
        if key in _ONE_LINE_EACH:
            lines += [
                f"{key}:",
                *(f"  {flow_text(name)}: {flow_text(each)}" for name, each in value.items()),
            ]
        else:
            lines.append(f"{key}: {flow_text(value)}")
    return _HEADER + "\n".join(lines) + "\n"


def flow_text(value: Any) -> str:
    """A value as YAML on one line. None is left blank."""
    if isinstance(value, dict):
        return (
            "{"
            + ", ".join(f"{flow_text(key)}: {flow_text(each)}" for key, each in value.items())
            + "}"
        )
    if isinstance(value, list):
        return "[" + ", ".join(flow_text(each) or '""' for each in value) + "]"
    if isinstance(value, str):
        return value if re.fullmatch(r"[\w./][\w./+-]*", value, re.ASCII) else json.dumps(value)
    return "" if value is None else f"{round(value, 6 if abs(value) < 0.1 else 4) + 0.0:.6g}"
