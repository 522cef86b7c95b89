"""./run, the map commands and the demo."""

import importlib.util
import json
import os
import subprocess
import sys

import pytest

from support import OFFICE, OFFICE_LINES, ROOT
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
    assert summary["odometry_metres"] > 12
    assert summary["rmse_m"] < 0.05
    assert summary["least_gap_m"] > 0 and summary["stops"] >= 1
    assert "image/gif" in (tmp_path / "report.html").read_text()


@pytest.fixture
def environment(tmp_path):
    spec = importlib.util.spec_from_file_location("environment", ROOT / "bootstrap/environment.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    module.VENV = tmp_path
    return module


def test_a_set_up_step_runs_again_after_an_interruption_or_a_change(environment, tmp_path):
    source, calls = tmp_path / "source", []
    source.write_text("1")

    def interrupted():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        environment.step("a", [source], interrupted)
    for text in "112":
        source.write_text(text)
        environment.step("a", [source], lambda text=text: calls.append(text))
    assert calls == ["1", "2"]


def test_a_missing_compiler_and_a_foreign_platform_are_named(environment, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(environment.SetupError, match=r"no-such-compiler.*build-essential"):
        environment.check_compiler()
    environment.SOURCED_ROS = ""
    monkeypatch.setattr("platform.machine", lambda: "aarch64")
    with pytest.raises(environment.SetupError, match=r"aarch64.*source its setup file"):
        environment.check_platform()


@pytest.mark.skipif(not os.environ.get("VIRTUAL_ENV", "").startswith(str(ROOT)), reason="not started by ./run")
def test_run_works_from_any_folder_and_keeps_standard_output_clean(tmp_path):
    (tmp_path / "a.txt").write_text("0, 0, 1, 1")
    done = subprocess.run([ROOT / "run", "map", "info", "a.txt"], cwd=tmp_path, capture_output=True, text=True)
    assert json.loads(done.stdout)["segments"] == 1
