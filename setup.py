"""Packaging for pip and colcon. It must print nothing: colcon reads its output."""

import os
from glob import glob
from pathlib import Path

from Cython import __version__ as cython_version
from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

PACKAGE = "estimator_nodes"
NODES = ["localizer", "simulator", "laser_filter", "depth_filter", "navigator", "monitor", "door_coordinator"]
# No -march and no -ffast-math: binaries must run anywhere, and NaN must stay NaN.
# Cython's memory views set off the warning a thousand times, and colcon would print them all.
FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-Wno-uninitialized"]

if int(cython_version.split(".")[0]) < 3:
    raise SystemExit(f"Cython {cython_version} is too old to compile the kernels: pip install 'cython>=3'")

kernels = [
    Extension(path[:-3].replace(os.sep, "."), [path], extra_compile_args=FLAGS)
    for path in sorted(glob(f"{PACKAGE}/**/_*_kernel.py", recursive=True))
]
directives = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "initializedcheck": False,
}

setup(
    name=PACKAGE,
    version="0.1.0",
    description="Localization, navigation and door opening for indoor robots, for ROS 2",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[PACKAGE, f"{PACKAGE}.*"]),
    package_data={PACKAGE: ["py.typed"]},
    ext_modules=cythonize(kernels, build_dir="build/cython", compiler_directives=directives, quiet=True),
    options={"build_ext": {"parallel": min(os.cpu_count() or 1, 4)}},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{PACKAGE}"]),
        (f"share/{PACKAGE}", ["package.xml"]),
        *(
            (f"share/{PACKAGE}/{name}", [str(path) for path in Path(name).glob("*.*")])
            for name in ("launch", "config", "maps")
        ),
    ],
    install_requires=["numpy>=1.21", "scipy>=1.8", "PyYAML", "Pillow"],
    extras_require={
        "tools": ["rosbags>=0.10", "matplotlib", "tqdm"],
        "arm": ["pin", "example-robot-data"],
        "simulation": ["mujoco>=3.2,<4"],
        "test": [
            "pytest",
            "hypothesis",
            "evo",
            "aiosmtpd",
            "ruff==0.17.8",
            "mypy==2.5.0",
            "types-PyYAML",
            "types-tqdm",
        ],
    },
    entry_points={
        "console_scripts": [
            f"estimator-nodes = {PACKAGE}.tools.cli:main",
            *(f"{node} = {PACKAGE}.nodes.{node}:main" for node in NODES),
        ]
    },
    zip_safe=False,
)
