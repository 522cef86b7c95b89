"""The real `ros2 launch`, which has no wheel."""

import re
import shutil
import signal
import subprocess
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

import pytest


def is_installed(package):
    from ament_index_python.packages import get_packages_with_prefixes

    return package in get_packages_with_prefixes()


def needs(*packages):
    """Skips the test, or the whole file, without `ros2 launch` and these."""
    if not find_spec("launch_ros"):  # importing it would cut every later logger off from caplog
        pytest.skip("launch_ros is not installed", allow_module_level=True)
    if missing := [name for name in packages if not is_installed(name)] or ["ros2"] * (not shutil.which("ros2")):
        pytest.skip(f"{missing[0]} is not installed", allow_module_level=True)


def process_ids(ros, executable=r"\w+"):
    return [int(pid) for pid in re.findall(rf"\[{executable}-\d+\]: process started with pid \[(\d+)\]", ros.log)]


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def _take_interrupts():
    """A shell has its background jobs ignore them, and the launch would then never end."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@contextmanager
def launched(ros, name, *arguments, deaths=0):
    """One of our launch files by its name, or another by its path. No process may be left behind."""
    file = [name] if isinstance(name, Path) else ["estimator_nodes", name]
    with ros.log_path.open("a") as log:
        command = ["ros2", "launch", "--noninteractive", *file, f"namespace:={ros.namespace}", *arguments]
        process = subprocess.Popen(command, stdout=log, stderr=log, preexec_fn=_take_interrupts)
        try:
            yield process
        finally:
            process.send_signal(signal.SIGINT)
            process.wait(30)
    ros.wait(lambda: not any(map(is_running, process_ids(ros))))
    ours = re.findall(r"\[(?!map_server|lifecycle_manager|player)\w+-\d+\]: process has died", ros.log)
    assert len(ours) == deaths, ros.log
