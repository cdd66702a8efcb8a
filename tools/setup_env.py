"""Make the development environment in .dev/: a venv, ROS 2 if none is sourced, and a colcon build.

It writes .dev/env.sh, which the Makefile sources.
"""

from __future__ import annotations

import hashlib
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
DEV = ROOT / ".dev"
VENV = DEV / "venv"
PYTHON = VENV / "bin" / "python"


def has_own_ros() -> bool:
    prefixes = [Path(p) for p in os.environ.get("AMENT_PREFIX_PATH", "").split(":") if p]
    return any((p / "share" / "rclpy").is_dir() and not p.is_relative_to(DEV) for p in prefixes)


def ask_python(expression: str) -> str:
    code = f"import importlib.util, sysconfig, numpy, pybind11; print({expression})"
    return subprocess.check_output([PYTHON, "-c", code], text=True).strip()


def install(requirements: list[Path], *, own_ros: bool) -> None:
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in requirements)).hexdigest()
    stamp, wanted = VENV / "installed", f"{digest} {VENV}"
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print("Installing Python packages into .dev/venv (a few minutes, once)", flush=True)
    python = Path(sys.executable).resolve()  # if run from the old venv, its link is about to go
    shutil.rmtree(DEV, ignore_errors=True)
    shared = ["--system-site-packages"] * own_ros
    subprocess.run([python, "-m", "venv", *shared, VENV], check=True)
    files = [argument for path in requirements for argument in ("-r", path)]
    subprocess.run([PYTHON, "-m", "pip", "install", "-qq", *files], check=True)
    # The ROS wheels' CMake files name the include folders of the machine that built them.
    folders = {
        r"[^\";]*/numpy/_?core/include": ask_python("numpy.get_include()"),
        r"[^\";]*/include/python3\.\d+": ask_python("sysconfig.get_paths()['include']"),
    }
    for path in (VENV / "share").rglob("*.cmake"):
        text = before = path.read_text()
        for pattern, folder in folders.items():
            text = re.sub(pattern, folder, text)
        if text != before:
            path.write_text(text)
    stamp.write_text(wanted)


def staged_package() -> Path:
    """A copy to build from: CMake refuses include folders, here the venv's, inside the sources."""
    stage = DEV / "src" / "zmp_planner"
    shutil.rmtree(stage, ignore_errors=True)
    for folder in (
        "zmp_planner",
        "native",
        "msg",
        "srv",
        "action",
        "launch",
        "config",
        "examples",
        "scripts",
    ):
        shutil.copytree(ROOT / folder, stage / folder)
    for file in ("package.xml", "CMakeLists.txt"):
        shutil.copy2(ROOT / file, stage)
    return stage


def main() -> None:
    own_ros = has_own_ros()
    names = ["requirements.txt"] + ["requirements-ros.txt"] * (not own_ros)
    install([ROOT / "tools" / name for name in names], own_ros=own_ros)
    venv = shlex.quote(str(VENV))
    lines = [f'export PATH={venv}/bin:"$PATH"', "export ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST"]
    lines.append("export COLCON_LOG_LEVEL=error")
    if not own_ros:
        lines.append(f"export AMENT_PREFIX_PATH={venv} CMAKE_PREFIX_PATH={venv}")
    paths = [staged_package()]
    for stand_in in sorted((ROOT / "tools" / "stand_ins").iterdir()):
        if not own_ros or ask_python(f"importlib.util.find_spec('{stand_in.name}')") == "None":
            paths.append(stand_in)
    build = ["colcon", "--log-base", DEV / "log", "build", "--paths", *paths]
    build += ["--build-base", DEV / "build", "--install-base", DEV / "install"]
    build += ["--cmake-args", f"-DPython3_EXECUTABLE={PYTHON}", "-Wno-dev", "--no-warn-unused-cli"]
    build += ["-Dpybind11_DIR=" + ask_python("pybind11.get_cmake_dir()"), "-DBUILD_TESTING=OFF"]
    # The build copies the sources, and would leave a deleted one behind.
    for stale in DEV.glob("install/zmp_planner/lib/python*/site-packages/zmp_planner"):
        shutil.rmtree(stale)
    print("Building with colcon", flush=True)
    subprocess.run(["bash", "-ec", "\n".join([*lines, shlex.join(map(str, build))])], check=True)
    lines.append(f"source {shlex.quote(str(DEV / 'install' / 'local_setup.bash'))}")
    (DEV / "env.sh").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
