"""Packaging for pip and colcon. It must print nothing: colcon reads its output."""

import multiprocessing
import os
import sys
from glob import glob
from pathlib import Path

from Cython import __version__ as cython_version
from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

PACKAGE = "estimator_nodes"
NODES = ["localizer", "simulator", "laser_filter", "depth_filter", "navigator", "monitor", "door_coordinator"]
NODES += ["mission_executor", "console"]
# What every part needs, and each extra. ./run reads this without running the file, so it must stay a literal.
REQUIREMENTS = {
    "core": ["numpy>=1.21", "scipy>=1.8", "PyYAML", "Pillow"],
    "tools": ["rosbags>=0.11", "matplotlib", "plotly", "tqdm"],
    "console": ["aiohttp>=3.8"],
    "arm": ["pin", "example-robot-data"],
    "simulation": ["mujoco>=3.2,<4"],
    "test": [
        "pytest",
        "pytest-xdist>=3.8",
        "hypothesis",
        "evo",
        "aiosmtpd",
        "playwright",
        "ruff==0.17.8",
        "mypy==2.5.0",
        "types-PyYAML",
        "types-tqdm",
    ],
}
# No -march and no -ffast-math: binaries must run anywhere, and NaN must stay NaN.
FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math"]
FLAGS += ["-fsigned-char", "-ffp-contract=off"]  # so that ARM computes what x86-64 does
FLAGS += ["-Wno-uninitialized"]  # Cython's memory views set it off a thousand times, and colcon would print them all
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "initializedcheck": False,
}
CYTHON = tuple(int(part) for part in cython_version.split(".")[:2])
CORES = min(os.cpu_count() or 1, 4)

if CYTHON < (3, 0):
    raise SystemExit(f"Cython {cython_version} is too old to compile the kernels: pip install 'cython>=3'")


def kernels():
    if os.environ.get("ESTIMATOR_NODES_NO_KERNELS"):  # ./run compiles them in a step of their own
        return []
    sources = {path[:-3].replace(os.sep, "."): path for path in glob(f"{PACKAGE}/**/_*_kernel.py", recursive=True)}
    options = {}
    if CYTHON >= (3, 1):  # memory views are most of each kernel's C, and can then be compiled once for all
        options["shared_utility_qualified_name"] = shared = f"{PACKAGE}._cython_runtime"
        sources[shared] = f"{PACKAGE}/_cython_runtime.c"
    if "build_ext" in sys.argv and multiprocessing.get_start_method() == "fork":  # any other runs this file again
        options["nthreads"] = CORES
    modules = [
        Extension(name, [path], extra_compile_args=FLAGS, depends=["setup.py"])
        for name, path in sorted(sources.items())
    ]
    return cythonize(modules, build_dir="build/kernels", compiler_directives=DIRECTIVES, quiet=True, **options)


setup(
    name=PACKAGE,
    version="0.1.0",
    description="Localization, navigation and door opening for indoor robots, for ROS 2",
    long_description=Path(__file__).resolve().with_name("README.md").read_text(encoding="utf-8"),
    long_description_content_type="text/markdown",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[PACKAGE, f"{PACKAGE}.*"]),
    package_data={
        PACKAGE: ["py.typed", "tools/report/*.html", "tools/report/*.css", "tools/report/*.js", "console/page/*"]
    },
    ext_modules=kernels(),
    options={"build_ext": {"parallel": CORES}},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{PACKAGE}"]),
        (f"share/{PACKAGE}", ["package.xml"]),
        *(
            (f"share/{PACKAGE}/{name}", [str(path) for path in Path(name).glob("*.*")])
            for name in ("launch", "config", "maps")
        ),
    ],
    install_requires=REQUIREMENTS["core"],
    extras_require={name: wanted for name, wanted in REQUIREMENTS.items() if name != "core"},
    entry_points={
        "console_scripts": [
            f"estimator-nodes = {PACKAGE}.tools.cli:main",
            *(f"{node} = {PACKAGE}.nodes.entry:{node}" for node in NODES),
        ]
    },
    zip_safe=False,
)
