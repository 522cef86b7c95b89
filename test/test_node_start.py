"""A node's executable before its node exists."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from estimator_nodes.nodes.bringup.preflight import holding_ctrl_c

from support import OFFICE

pytest.importorskip("rclpy")


def start(node, *words, prelude="", prefix=()):
    code = f"import sys; {prelude}from estimator_nodes.nodes import entry; sys.exit(entry.{node}())"
    return subprocess.Popen([*prefix, sys.executable, "-c", code, *words], stderr=subprocess.PIPE, text=True)


def test_ctrl_c_during_the_imports_ends_it_quietly():
    with start("navigator") as process:
        while "numpy" not in Path(f"/proc/{process.pid}/maps").read_text():
            time.sleep(0.005)
        process.send_signal(signal.SIGINT)
        assert (process.communicate(timeout=30)[1], process.returncode) == ("", 0)


def test_ctrl_c_before_our_first_line_waits_for_it():
    if not holding_ctrl_c():
        pytest.skip("this system's env cannot block a signal")
    with start("navigator", prelude="import os; os.kill(os.getpid(), 2); ", prefix=holding_ctrl_c()) as process:
        assert (process.communicate(timeout=30)[1], process.returncode) == ("", 0)


def test_a_missing_mujoco_is_one_message():
    with start("simulator", "--ros-args", "-p", "doors:=true", prelude="sys.modules['mujoco'] = None; ") as process:
        assert process.communicate(timeout=60)[1].startswith("error: mujoco is missing. Install")
        assert process.returncode == 2


def test_a_node_says_which_sections_of_its_file_ros_has_passed_over(tmp_path):
    (tmp_path / "p.yaml").write_text(
        "navigator: {ros__parameters: {max_speed: 0.2}}\n"
        "/r1/navigater: {ros__parameters: {robot_radius: 0.4}}\n"
        "/**: {ros__parameters: {clearance: -1.0}}"
    )
    with start(
        "navigator", "--ros-args", "-r", "__ns:=/r1", "--params-file", os.fspath(tmp_path / "p.yaml")
    ) as process:
        said = process.communicate(timeout=60)[1]
    assert "navigator does not reach /r1/navigator" in said and "Did you mean navigator?" in said


def test_the_localizer_loads_no_large_library_that_it_does_not_use():
    code = (
        "import pathlib, sys, estimator_nodes.nodes.localizer, estimator_nodes.localization.localizer as core; "
        f"core.Localizer.from_file(pathlib.Path({str(OFFICE)!r})); print(*sys.modules)"
    )
    loaded = set(subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.split())
    assert "rclpy" in loaded and not loaded & {"pinocchio", "mujoco", "matplotlib", "scipy"}
