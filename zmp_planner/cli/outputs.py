"""Refuse early, so that bad input leaves every file as it was."""

from pathlib import Path

from zmp_planner.errors import InputError
from zmp_planner.plots.canvas import require_picture_path
from zmp_planner.plots.view import require_view_path


def require_outputs(
    inputs: list[Path], *outputs: Path | None, picture: Path | None = None, view: Path | None = None
) -> None:
    if picture:
        require_picture_path(picture)
    if view:
        require_view_path(view)
    paths = [path.resolve() for path in (*outputs, picture, view) if path]
    if len(set(paths)) < len(paths) or {path.resolve() for path in inputs} & set(paths):
        raise InputError("an output file is an input or another output; it would be overwritten")
    for path in paths:
        if path.is_dir() or not next(folder for folder in path.parents if folder.exists()).is_dir():
            raise InputError(f"{path} cannot be written: it is a folder, or lies under a file")
