"""The map commands and the demo."""

import json
import subprocess
import sys

import pytest

from support import OFFICE, OFFICE_LINES
from support.command import run, run_refused


def test_map_info_describes_both_kinds():
    grid = run("map", "info", OFFICE)
    assert grid["occupied"] + grid["free"] + grid["unknown"] == grid["width"] * grid["height"]
    assert grid["free"] * grid["resolution"] ** 2 == pytest.approx(220, abs=10)
    assert run("map", "info", OFFICE_LINES) == {
        "segments": len(OFFICE_LINES.read_text().splitlines()),
        "bounds": [0, 0, 20, 12],
    }


def test_vectorize_writes_a_map_and_overwrites_none(tmp_path):
    out = tmp_path / "walls.json"
    assert run("map", "vectorize", OFFICE, "--out", out)["segments"] == run("map", "info", out)["segments"] > 30
    assert "--force" in run_refused("map", "vectorize", OFFICE, "--out", out)
    assert "already" in run_refused("map", "vectorize", OFFICE_LINES, "--out", tmp_path / "b.txt")


def test_the_demo_succeeds(tmp_path):
    for module in ("rclpy", "matplotlib", "mujoco", "pinocchio"):
        pytest.importorskip(module)
    done = subprocess.run(
        [sys.executable, "-m", "estimator_nodes.tools.cli", "demo", "--out", tmp_path], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["odometry_metres"] > 24
    assert "pushing the door" in done.stderr and "pulling the door" in done.stderr
    assert summary["rmse_m"] < 0.05
    assert summary["least_gap_m"] > 0 and summary["stops"] >= 1
    assert '"leaves":{"' in (tmp_path / "report.html").read_text() and (tmp_path / "animation.gif").exists()
