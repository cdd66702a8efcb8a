"""Refuse early an output that would replace an input, or that cannot be written."""

from pathlib import Path

from zmp_planner.errors import InputError
from zmp_planner.io.files import is_input
from zmp_planner.plots.canvas import require_picture_path
from zmp_planner.plots.view import require_view_path


def require_outputs(
    *outputs: Path | None,
    picture: Path | None = None,
    view: Path | None = None,
    edits: Path | None = None,
) -> None:
    """Call this once all inputs have been read. The first output may be the one that it `edits`."""
    if picture:
        require_picture_path(picture)
    if view:
        require_view_path(view)
    paths = [path.resolve() for path in (*outputs, picture, view) if path]
    edited = edits.resolve() if edits and outputs[0] else None
    for number, path in enumerate(paths):
        if path in paths[:number] or (is_input(path) and (number, path) != (0, edited)):
            raise InputError(f"{path} is an input or another output; it would be overwritten")
        if path.is_dir() or not next(folder for folder in path.parents if folder.exists()).is_dir():
            raise InputError(f"{path} cannot be written: it is a folder, or lies under a file")
