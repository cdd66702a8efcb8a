"""A robot description on disk: its URDF or xacro, the packages that it names, and its meshes."""

import io
import itertools
import logging
import os
import threading
from collections.abc import Iterator, Mapping
from contextlib import redirect_stderr, suppress
from functools import cache, lru_cache
from pathlib import Path
from unittest.mock import patch
from urllib.parse import unquote
from xml.etree import ElementTree

import numpy as np

from zmp_planner.arrays import Array
from zmp_planner.errors import InputError, unknown_name
from zmp_planner.io.files import MEGABYTE, note_input, optional, read_bytes
from zmp_planner.model.machine.urdf import Mesh

_MAX_URDF_SIZE, _MAX_MESH_SIZE = 16 * MEGABYTE, 256 * MEGABYTE
_MESH_FORMATS = (".stl", ".dae", ".obj", ".gltf", ".glb", ".ply")
_LEVELS_UP, _LEVELS_DOWN, _MOST_FOLDERS = 4, 3, 3000  # that are searched for a package
_NOT_SOURCES = ("build", "log", "node_modules")
_EXPANDING = threading.Lock()  # xacro keeps its state in globals


class Description:
    """Relative paths start at `folder`, and packages are also looked for around it."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder.resolve()
        self.find_package = cache(self._find_package)

    def text_of(self, path: Path, arguments: Mapping[str, str]) -> str | bytes:
        """URDF, expanded if it is xacro."""
        data = read_bytes(path, _MAX_URDF_SIZE)
        if path.suffix.lower() != ".xacro" and b"<xacro:" not in data:
            return data
        xacro = optional("xacro", "xacro", f"Reading {path.name}")
        from xacro import substitution_args

        def find(package: str) -> str:
            return str(self.find_package(package))

        # xacro has no hook for this, and asks ROS alone.
        with (
            _EXPANDING,
            redirect_stderr(io.StringIO()),
            patch.object(substitution_args, "_eval_find", find),
            patch.dict(substitution_args._eval_dict, find=find),
        ):
            try:
                text = str(xacro.process_file(str(path), mappings=dict(arguments)).toxml())
            except Exception as error:  # xacro passes on whatever an expression in the file raises
                cause = (
                    inner if isinstance(inner := getattr(error, "exc", None), InputError) else error
                )
                raise InputError(f"xacro cannot expand {path}: {cause}") from error
            for included in xacro.all_includes:
                note_input(Path(included))
        return text

    def triangles_of(self, mesh: Mesh) -> Array:
        """A mesh's triangles (N, 3, 3), in metres in the frame of its link."""
        path = self._resolve(mesh.filename)
        if path.suffix.lower() not in _MESH_FORMATS:
            raise unknown_name(f"format of the mesh {mesh.filename},", path.suffix, _MESH_FORMATS)
        if not path.is_file():
            raise InputError(f"the mesh {mesh.filename} is not at {path}")
        note_input(path)
        triangles = _read_mesh(path, path.stat().st_mtime_ns) * mesh.scale
        if not (size := np.ptp(triangles.reshape(-1, 3), axis=0).max()) < 100:
            raise InputError(
                f"the mesh {mesh.filename} is {size:.0f} m across; is its `scale` right?"
            )
        return triangles @ mesh.origin[:3, :3].T + mesh.origin[:3, 3]

    def _resolve(self, name: str) -> Path:
        scheme, _, rest = name.replace("\\", "/").rpartition("://")
        if scheme in ("package", "model") or rest.startswith("$(find "):
            package, _, inside = rest.partition("/")
            return self.find_package(package.removeprefix("$(find ").rstrip(") ")) / inside
        if scheme not in ("", "file"):
            raise InputError(f"the mesh {name} is not a file on this computer")
        return self._folder / (unquote(rest) if scheme else rest)

    def _find_package(self, name: str) -> Path:
        """An installed one, or else the nearest with that name in its package.xml."""
        for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
            if (share := Path(prefix, "share", name)).is_dir():
                return share
        around = [self._folder, *self._folder.parents[:-1][:_LEVELS_UP]]
        around += map(Path, filter(None, os.environ.get("ROS_PACKAGE_PATH", "").split(os.pathsep)))
        namesake = None
        for top in around:
            for folder in itertools.islice(_folders_under(top), _MOST_FOLDERS):
                with suppress(OSError, ElementTree.ParseError):
                    if (
                        ElementTree.parse(folder / "package.xml").findtext("name", "").strip()
                        == name
                    ):
                        return folder
                namesake = namesake or (folder if folder.name == name else None)
        if namesake is None:
            raise InputError(
                f"the package {name!r} is neither installed nor near {self._folder}; source its "
                "workspace, or add its folder to ROS_PACKAGE_PATH"
            )
        return namesake


def _folders_under(top: Path) -> Iterator[Path]:
    """The shallowest first."""
    folders = [(top, 0)]
    for folder, depth in folders:
        yield folder
        with suppress(OSError):
            for entry in (
                sorted(os.scandir(folder), key=lambda each: each.name)
                if depth < _LEVELS_DOWN
                else ()
            ):
                if entry.is_dir() and entry.name[0] != "." and entry.name not in _NOT_SOURCES:
                    folders.append((Path(entry), depth + 1))


@lru_cache(maxsize=64)
def _read_mesh(path: Path, _changed_at: int) -> Array:
    """As RViz shows it: with the file's own transforms, and a COLLADA file's unit."""
    trimesh, kind = optional("trimesh", "meshes", f"Reading {path.name}"), path.suffix.lower()
    data, unit = read_bytes(path, _MAX_MESH_SIZE), 1.0
    if data.startswith(b"version https://git-lfs"):
        raise InputError(f"the mesh {path} is a Git LFS pointer; run `git lfs pull`")
    if kind == ".dae":
        optional("collada", "meshes", f"Reading {path.name}", package="pycollada")
    logging.getLogger("trimesh").setLevel(logging.ERROR)
    try:
        scene = trimesh.load(
            path, file_type=kind[1:], force="scene", process=False, skip_materials=True
        )
        parts = [
            trimesh.transform_points(geometry.vertices, pose)[geometry.faces]
            for pose, name in (scene.graph[node] for node in scene.graph.nodes_geometry)
            if hasattr(geometry := scene.geometry[name], "faces")
        ]
        if (
            kind == ".dae"
            and (stated := ElementTree.fromstring(data).find("{*}asset/{*}unit")) is not None
        ):
            unit = float(stated.get("meter", 1))
    except Exception as error:  # each format's parser has errors of its own
        raise InputError(f"the mesh {path} cannot be read: {error}") from error
    triangles = unit * np.concatenate([np.zeros((0, 3, 3)), *parts])
    if (
        not len(triangles)
        or not np.isfinite(triangles).all()
        or not np.ptp(triangles, axis=(0, 1)).any()
    ):
        raise InputError(f"the mesh {path} holds no triangles, or damaged ones")
    return triangles
