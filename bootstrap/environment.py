"""What ./run does: make the environment, keep it current, and run a command in it.

Standard library only. A command sets up only the parts that it uses. Each step records a fingerprint of its inputs
once it has succeeded, so a step that was interrupted, or whose inputs changed, runs again.
"""

from __future__ import annotations

import ast
import fcntl
import hashlib
import os
import platform
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
HERE = ROOT / "bootstrap"
PACKAGE = "estimator_nodes"
SOURCED_ROS = os.environ.get("ROS_DISTRO", "") if os.environ.get("AMENT_PREFIX_PATH") else ""
WHEELS = os.environ.get("ROS_WHEELS") or "jazzy"
PINS = HERE / f"ros-{WHEELS}.txt"
VENV = ROOT / ".venv" / (SOURCED_ROS or ("wheels" if WHEELS == "jazzy" else f"{WHEELS}-wheels"))
PYTHON = VENV / "bin" / "python"
INSTALLING = VENV / ".installing"  # there while pip runs
EVERYTHING = ("arm", "simulation", "console", "ros", "test")
WHOLE_SUITE = ["--numprocesses=logical", "--maxprocesses=4", "--dist=loadfile", "--no-loadscope-reorder"]
USAGE = """usage: ./run test [PYTEST ARGUMENTS]   run the tests
       ./run exec COMMAND...           run a command in the environment
       ./run COMMAND...                the same as `estimator-nodes COMMAND...`:
"""


class SetupError(Exception):
    """Set-up cannot go on. The message names the cure."""


def variables() -> dict[str, str]:
    """The process environment in which every command runs."""
    env = dict(os.environ, VIRTUAL_ENV=str(VENV))
    env.pop("_ROS_WHEELS_BOOTSTRAP_COMPLETE", None)  # it may stem from another environment
    env.pop("PYTHONDONTWRITEBYTECODE", None)  # pip compiles nothing, so each process would compile NumPy and SciPy anew
    for name, path in (("PATH", VENV / "bin"), ("AMENT_PREFIX_PATH", VENV)):
        env[name] = os.pathsep.join(filter(None, [str(path), env.get(name)]))
    env.setdefault("OPENBLAS_NUM_THREADS", "1")
    return env


def call(*words: object, **more_variables: str) -> str:
    command = [str(word) for word in words]
    done = subprocess.run(command, cwd=ROOT, env=variables() | more_variables, capture_output=True, text=True)
    if done.returncode:
        output = (done.stdout + done.stderr)[-3000:]
        raise SetupError(f"{output}\n`{' '.join(command[:4])} ...` failed. Mend the cause above and run again.")
    return done.stdout.strip()


def parts_for(words: list[str]) -> tuple[str, ...]:
    """What a command uses besides the core and the offline tools."""
    command = "".join(words[:1])
    if command in ("test", "exec"):
        return EVERYTHING
    if command in ("demo", "sim", "launch") or (command == "node" and {"simulator", "door_coordinator"} & {*words}):
        return ("arm", "simulation", "console", "ros")
    if command == "node":
        return ("console", "ros") if "console" in words else ("ros",)
    return ("arm", "simulation") if command == "trials" and "door" in words else ()


def why_no_ros() -> str:
    has_wheels = sys.platform == "linux" and platform.machine() == "x86_64" and sys.version_info[:2] <= (3, 13)
    if SOURCED_ROS or has_wheels:
        return ""
    return (
        f"ROS 2 wheels exist for x86-64 Linux with Python 3.10 to 3.13, and this is {platform.machine()} "
        f"{sys.platform} with Python {platform.python_version()}. Install ROS 2 and source its setup file."
    )


def check_programs(*programs: str) -> None:
    for program in programs:
        if not shutil.which(program.split()[0]):
            raise SetupError(f"`{program}` was not found. Install a compiler: sudo apt install build-essential")


def check_compiler() -> None:
    check_programs(os.environ.get("CC") or "cc")
    if not Path(sysconfig.get_paths()["include"], "Python.h").exists():
        raise SetupError("Python's headers were not found. Install them: sudo apt install python3-dev")


def requirements() -> dict[str, list[str]]:
    for statement in ast.parse((ROOT / "setup.py").read_text()).body:
        if isinstance(statement, ast.Assign) and ast.unparse(statement.targets[0]) == "REQUIREMENTS":
            return ast.literal_eval(statement.value)
    raise SetupError("setup.py has lost its REQUIREMENTS. Restore the file.")


def must_start_anew() -> bool:
    """pip can repair neither an installation that was cut short, nor ROS wheels that share files with older ones."""
    ros, pip = stamp_of("installing ROS"), VENV / "bin" / "pip"
    if not PYTHON.exists() or not pip.exists() or INSTALLING.exists():
        return True
    moved = str(VENV) not in pip.read_text()  # every script names its Python in full
    return moved or (ros.exists() and ros.read_text() != fingerprint([PINS]))


def make_environment() -> None:
    check_compiler()
    shutil.rmtree(VENV, ignore_errors=True)
    VENV.mkdir()
    INSTALLING.touch()
    base_python = getattr(sys, "_base_executable", sys.executable)
    try:
        call(base_python, "-m", "venv", *["--system-site-packages"] * bool(SOURCED_ROS), VENV)
    except SetupError as error:
        raise SetupError(f"{error}\nOn Ubuntu and Debian: sudo apt install python3-venv") from None
    INSTALLING.unlink()


def install(*wanted: object, **more_variables: str) -> None:
    if SOURCED_ROS:  # ROS's own extensions were compiled against the system's NumPy
        wanted += ("numpy==" + call(PYTHON, "-c", "import numpy; print(numpy.__version__)"),)
    INSTALLING.touch()
    try:
        call(PYTHON, "-m", "pip", "install", "--no-compile", "--disable-pip-version-check", *wanted, **more_variables)
    except SetupError as error:
        if "Installing collected packages" not in str(error):  # it changed nothing, as when the network is down
            INSTALLING.unlink()
        raise
    INSTALLING.unlink()


def install_checkout() -> None:
    install("--no-deps", "--no-build-isolation", "-e", ROOT, ESTIMATOR_NODES_NO_KERNELS="1")


def register_with_ament(files: list[Path]) -> None:
    """Link the checkout into the environment, so that `ros2 launch` and `ros2 run` find it."""
    links = {VENV / "share/ament_index/resource_index/packages" / PACKAGE: ROOT / "resource" / PACKAGE}
    links[VENV / "lib" / PACKAGE] = VENV / "bin"
    links |= {VENV / "share" / PACKAGE / path.relative_to(ROOT): path for path in files}
    shutil.rmtree(VENV / "share" / PACKAGE, ignore_errors=True)
    for link, target in links.items():
        link.parent.mkdir(parents=True, exist_ok=True)
        link.unlink(missing_ok=True)
        link.symlink_to(target)


def generate_interfaces(definitions: Path) -> None:
    """Build a message package that has no wheel, with ROS's own generator."""
    check_programs(os.environ.get("CXX") or "c++", "make")
    includes = call(
        PYTHON, "-c", "import numpy, sysconfig as s; print(s.get_path('include'), numpy.get_include(), sep=';')"
    )
    for export in VENV.glob("share/*/cmake/*generator_pyExport.cmake"):  # they name the wheels' build host
        export.write_text(re.sub(r'(?<=INTERFACE_INCLUDE_DIRECTORIES ")[^"]*', lambda _: includes, export.read_text()))
    with tempfile.TemporaryDirectory() as scratch:
        source, build = Path(scratch, "source"), Path(scratch, "build")
        shutil.copytree(definitions, source)
        shutil.copy(definitions.parent / "CMakeLists.txt", source)
        manifest = (definitions.parent / "package.xml.in").read_text()
        (source / "package.xml").write_text(manifest.replace("@PACKAGE@", definitions.name))
        settings = {
            "PACKAGE": definitions.name,
            "CMAKE_PREFIX_PATH": VENV,
            "CMAKE_INSTALL_PREFIX": VENV,
            "Python3_EXECUTABLE": PYTHON,
            "BUILD_TESTING": "OFF",
        }
        call("cmake", "-S", source, "-B", build, *(f"-D{key}={value}" for key, value in settings.items()))
        call("cmake", "--build", build, "--target", "install", "--parallel", os.cpu_count() or 1)


def compile_kernels() -> None:
    check_compiler()
    call(PYTHON, "setup.py", "build_ext", "--inplace")


def fingerprint(inputs: Iterable[Path | str]) -> str:
    """Of files, and of other words."""
    digest = hashlib.sha256(str(ROOT).encode())
    for one in sorted(inputs):
        if isinstance(one, str):
            digest.update(one.encode())
        elif one.is_file():
            digest.update(one.name.encode() + one.read_bytes())
    return digest.hexdigest()


def stamp_of(name: str) -> Path:
    return VENV / f".{name.replace(' ', '-')}.done"


def step(name: str, inputs: Iterable[Path | str], action: Callable[[], None], outputs_exist: bool = True) -> None:
    stamp, digest = stamp_of(name), fingerprint(inputs)
    if outputs_exist and stamp.exists() and stamp.read_text() == digest:
        return
    print(f"set-up: {name} ...", file=sys.stderr, flush=True)
    stamp.unlink(missing_ok=True)
    action()
    stamp.write_text(digest)


def set_up_ros() -> None:
    if not SOURCED_ROS:
        step("installing ROS", [PINS], partial(install, "-r", PINS))
        for folder in sorted(filter(Path.is_dir, (HERE / "interfaces").iterdir())):
            step(f"generating {folder.name}", folder.rglob("*"), partial(generate_interfaces, folder))
    folders = [ROOT / name for name in ("launch", "config", "maps")]
    shared = [ROOT / "package.xml", *(path for folder in folders for path in folder.glob("*.*"))]
    step("registering the package", shared, partial(register_with_ament, shared))


def set_up(parts: tuple[str, ...]) -> None:
    if sys.version_info[:2] < (3, 10):
        raise SetupError(f"Python {platform.python_version()} is too old. Put Python 3.10 or newer first on PATH.")
    if not PINS.is_file():
        raise SetupError(f"ROS_WHEELS is {WHEELS!r}. Unset it, or use jazzy or kilted.")
    if "ros" in parts and why_no_ros():
        if parts != EVERYTHING:
            raise SetupError(why_no_ros())
        print(f"set-up: going on without ROS. {why_no_ros()}", file=sys.stderr)
    VENV.parent.mkdir(exist_ok=True)
    with open(VENV.parent / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if must_start_anew():
            make_environment()
        extras = requirements()
        base = [*extras["core"], *extras["tools"], "setuptools>=64", "wheel", "cython>=3"]
        step("installing the offline tools", base, partial(install, *base))
        step("installing the checkout", [ROOT / "setup.py"], install_checkout)
        kernels = list((ROOT / PACKAGE).rglob("_*_kernel.py"))
        compiled = all(any(kernel.parent.glob(f"{kernel.stem}.*.so")) for kernel in kernels)
        step(
            "compiling kernels",
            [ROOT / "setup.py", *kernels, *(ROOT / PACKAGE).rglob("*.pxd")],
            compile_kernels,
            compiled,
        )
        for part in parts:
            if part in extras and not (SOURCED_ROS and part == "arm"):  # with ROS, rosdep installs Pinocchio
                step(f"installing the {part} extra", extras[part], partial(install, *extras[part]))
        if "ros" in parts and not why_no_ros():
            set_up_ros()


def main(words: list[str]) -> int:
    try:
        set_up(parts_for(words))
        if words[:1] == ["test"]:
            os.chdir(ROOT)
            command = [str(PYTHON), "-m", "pytest", *(words[1:] or WHOLE_SUITE)]
        elif words[:1] == ["exec"]:
            command = words[1:]
            if not command or not shutil.which(command[0], path=variables()["PATH"]):
                raise SetupError(f"./run exec needs a command that exists, and got {command[:1]}.")
        else:
            if words[:1] in ([], ["-h"], ["--help"]):
                print(USAGE, flush=True)
            command = [str(PYTHON), str(VENV / "bin" / "estimator-nodes"), *words]
        os.execvpe(command[0], command, variables())
    except (SetupError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Set-up was interrupted. The next run carries on.", file=sys.stderr)
        return 130


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
