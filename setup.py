"""For pip, which installs the library and the command line. colcon uses CMakeLists.txt."""

from pathlib import Path
from xml.etree import ElementTree

from pybind11.setup_helpers import ParallelCompile, Pybind11Extension
from setuptools import find_packages, setup

MANIFEST = ElementTree.parse(Path(__file__).with_name("package.xml"))
# Where rosdep installs a library from Ubuntu 24.04, its oldest version is that one.
EXTRAS = {
    "raster": ["rasterio>=1.3.9"],
    "plot": ["matplotlib>=3.6.3"],
    "bags": ["rosbags>=0.10.10"],
    "xacro": ["xacro>=2.1.0"],
    "meshes": ["trimesh>=4", "pycollada>=0.6", "Pillow"],
    "view": ["plotly>=5.15"],
    "physics": ["mujoco>=3.11", "matplotlib>=3.6.3"],
}

ParallelCompile().install()
setup(
    name="zmp_planner",
    version=MANIFEST.findtext("version"),
    description=" ".join(MANIFEST.findtext("description").split()),
    license=MANIFEST.findtext("license"),
    python_requires=">=3.11",
    packages=find_packages(include=["zmp_planner*"]),
    ext_modules=[
        Pybind11Extension(
            "zmp_planner._native",
            sorted(map(str, Path("native").glob("*.cpp"))),
            cxx_std=17,
            # As in CMakeLists.txt.
            extra_compile_args=["-O3", "-Wno-psabi", "-fno-math-errno", "-fno-trapping-math"],
            extra_link_args=["-pthread"],
        )
    ],
    package_data={"zmp_planner": ["py.typed", "*.pyi", "machines/*", "plots/*.html"]},
    install_requires=[
        "numpy>=1.26.4",
        "scipy>=1.11.4",
        "casadi>=3.7",
        "PyYAML>=6.0.1",
        "beautifulsoup4>=4.12.3",
    ],
    extras_require={**EXTRAS, "all": sorted({each for extra in EXTRAS.values() for each in extra})},
    entry_points={"console_scripts": ["zmp-planner = zmp_planner.cli.main:main"]},
)
