"""The layout, the public names, the manual's examples and the wheel."""

import ast
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

from cases import EXAMPLES, ROOT

import zmp_planner as zp

PACKAGE = ROOT / "zmp_planner"
LAYERS = [
    "errors", "arrays", "_native", "budget", "model", "world", "stability", "rules", "goals",
    "motion", "checking", "arm", "drive", "planning", "execution", "io", "analysis", "simulation",
    "plots", "__init__", "msg", "srv", "action", "ros", "cli", "__main__",
]  # fmt: skip
# The first layer that may import each library.
LIBRARIES = {
    "yaml": "io",
    "json": "io",
    "rosbags": "io",
    "matplotlib": "plots",
    "PIL": "plots",
    "rclpy": "ros",
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = [alias.name for alias in node.names]
            yield [*node.module.split("."), *["_native"] * (names == ["_native"])]


def test_imports_point_one_way():
    wrong = []
    for path in PACKAGE.rglob("*.py"):
        layer = LAYERS.index(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))
        for top, *rest in imports(path):
            needs = "ros" if top.endswith("_msgs") else LIBRARIES.get(top, "errors")
            if LAYERS.index([*rest, "__init__"][0] if top == "zmp_planner" else needs) > layer:
                wrong.append(f"{path.relative_to(ROOT)} imports {'.'.join([top, *rest])}")
    assert wrong == []


def test_what_another_folder_imports_has_a_docstring():
    trees = {path: ast.parse(path.read_text()) for path in PACKAGE.rglob("*.py")}
    wanted = {
        (source, alias.name)
        for path, tree in trees.items()
        for node in tree.body
        if isinstance(node, ast.ImportFrom)
        and (source := ROOT / f"{node.module.replace('.', '/')}.py").parent != path.parent
        for alias in node.names
    }
    used = [
        node
        for path, tree in trees.items()
        for node in tree.body
        if (path, getattr(node, "name", "")) in wanted
    ]
    assert len(used) > 200
    assert [node.name for node in used if not ast.get_docstring(node)] == []
    assert [path for path, tree in trees.items() if not ast.get_docstring(tree)] == []


def test_each_public_name_is_in_the_manual():
    manual = (ROOT / "docs/python.md").read_text()
    assert [name for name in zp.__all__ if not re.search(rf"`{name}\b", manual)] == []
    assert zp.__version__ == ElementTree.parse(ROOT / "package.xml").findtext("version")


def test_the_manuals_python_examples_run(tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)
    names = {}
    for block in blocks:
        exec(block, names)
    assert len(blocks) >= 3
    assert names["plan"].ok


def test_the_manuals_links_lead_somewhere():
    pages = [*ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md")]
    links = [
        (page.parent / file if file else page, anchor)
        for page in pages
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text())
    ]

    def anchors_in(page):
        headings = re.findall(r"^#+ (.*)", page.read_text().lower(), re.MULTILINE)
        return [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]

    assert len(links) > 8
    assert [file for file, _ in links if not file.exists()] == []
    assert [(file, each) for file, each in links if each and each not in anchors_in(file)] == []


def test_pip_installs_it_and_it_plans_with_no_ros_and_no_extras(tmp_path):
    checkout, site = tmp_path / "checkout", tmp_path / "site"
    shutil.copytree(
        PACKAGE, checkout / "zmp_planner", ignore=shutil.ignore_patterns("__pycache__", "*.so")
    )
    shutil.copytree(ROOT / "native", checkout / "native")
    for name in ("setup.py", "pyproject.toml", "package.xml", "README.md", "MANIFEST.in"):
        shutil.copy(ROOT / name, checkout)
    # The wheel is built from the source archive, so that has to be whole too.
    build = [sys.executable, "-m", "build", "--no-isolation"]
    subprocess.run(build, cwd=checkout, check=True, capture_output=True)
    wanted = next(checkout.glob("dist/*.whl"))
    pip = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "-q",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--target",
        site,
        wanted,
    ]
    subprocess.run(pip, check=True, capture_output=True)
    installed = next(folder for folder in map(Path, sys.path) if (folder / "casadi").is_dir())
    for pattern in (
        "numpy*",
        "scipy*",
        "casadi*",
        "yaml",
        "bs4",
        "soupsieve",
        "typing_extensions.py",
    ):
        for library in installed.glob(pattern):
            (site / library.name).symlink_to(library)

    def plan(*more):
        command = [
            sys.executable,
            "-S",
            site / "bin/zmp-planner",
            "plan",
            EXAMPLES / "ridge.yaml",
            *more,
        ]
        return subprocess.run(
            command,
            cwd=tmp_path,
            env={"PYTHONPATH": str(site), "PATH": os.defpath},
            capture_output=True,
            text=True,
        )

    assert plan().stdout.startswith("OK: a 76.3 m drive")
    assert "needs matplotlib" in plan("--plot", "p.png").stderr
