"""No command loses a user's file, and each trouble with one is named."""

import errno
import resource
import shutil
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest

from estimator_nodes.errors import EstimatorError
from estimator_nodes.files import read_table, read_text, read_yaml
from estimator_nodes.maps.grid_file import save_grid
from estimator_nodes.output_files import output_folder, picture_path
from estimator_nodes.parameter_file import ParameterFile
from estimator_nodes.simulation import office
from estimator_nodes.simulation.odd_robot import OddRobot

from support import OFFICE
from support.command import run, run_refused

pytest.importorskip("rosbags")
from estimator_nodes.tools.bag import Bag

from support.bags import BagWriter, write_drive

START = ["--initial-pose", *office.START]
COMMAND = [sys.executable, "-m", "estimator_nodes.tools.cli"]


@pytest.fixture(scope="module")
def steps():
    return OddRobot().drive(5)


@pytest.fixture(scope="module")
def bag(steps, tmp_path_factory):
    return write_drive(tmp_path_factory.mktemp("recorded") / "bag", steps)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_calibrate_spares_the_map_image_and_its_parameter_file_and_tells_of_a_cut_off_bag(bag, tmp_path, caplog):
    save_grid(office.grid(), tmp_path / "robot.yaml")
    (tmp_path / "robot.yaml").rename(tmp_path / "map.yaml")
    (tmp_path / "given.yaml").write_text("laser_max_range: 20\n")
    before, [file] = contents(tmp_path), bag.glob("*.mcap")
    (cut := tmp_path / "cut.mcap").write_bytes(file.read_bytes()[:-5000])
    words = ["calibrate", cut, "--map", tmp_path / "map.yaml", *START, "--params", tmp_path / "given.yaml", "--force"]
    for name in ("given.yaml", "map.yaml"):
        assert "one of this command's inputs" in run_refused(*words, "--out", tmp_path / name)
    assert run(*words, "--out", tmp_path / "robot.yaml")["picture"] == str(tmp_path / "robot.2.png")
    assert before.items() <= contents(tmp_path).items() and "is cut off" in caplog.text
    assert picture_path(tmp_path / "robot.png", True).name == "robot.2.png"


def test_no_result_replaces_an_input_under_any_name(bag, tmp_path):
    save_grid(office.grid(), tmp_path / "current_map.yaml")
    (tmp_path / "link.yaml").symlink_to(tmp_path / "current_map.yaml")
    shutil.copy(OFFICE.with_suffix(".doors.yaml"), tmp_path / "doors.yaml")
    before = contents(tmp_path)
    for words in (
        ["replay", bag, "--map", tmp_path / "link.yaml", "--out", tmp_path],
        ["map", "graph", OFFICE, "--doors", tmp_path / "doors.yaml", "--out", tmp_path / "doors.yaml"],
    ):
        assert "one of this command's inputs" in run_refused(*words, "--force")
    assert contents(tmp_path) == before


@pytest.mark.parametrize(("kind", "compressed"), [("mcap", False), ("mcap", True), ("sqlite3", False)])
@pytest.mark.parametrize("noise", [False, True])
def test_a_damaged_block_loses_only_what_is_near_it(tmp_path, steps, kind, compressed, noise):
    path, rng = write_drive(tmp_path / "b", [*steps] * 12, kind, compressed=compressed), np.random.default_rng(0)
    file = max(path.iterdir(), key=lambda one: one.stat().st_size)
    whole, count = file.read_bytes(), 12 * len(steps)
    for share in (0.0, 0.16, 0.5):
        at = 4096 * (8 + int(share * len(whole) / 4096))
        file.write_bytes(whole[:at] + (rng.bytes(4096) if noise else bytes(4096)) + whole[at + 4096 :])
        with Bag(path) as damaged:
            lost = count - sum(1 for _ in damaged.messages(["/scan"]))
        assert 0 <= lost <= ((1 << 20) / 1400 if compressed else 15)  # a chunk, or the block itself
        assert not lost or f"{lost} of the {count} messages on /scan are lost" in damaged.warnings["lost"]


@pytest.mark.parametrize("kind", ["sqlite3", "mcap"])
@pytest.mark.parametrize("name", ["run #1", "100%25", "why?"])
def test_any_letter_may_be_in_the_path_of_a_bag(tmp_path, steps, kind, name):
    write_drive(tmp_path / "plain" / "b", steps[:20], kind)
    with Bag((tmp_path / "plain").rename(tmp_path / name) / "b") as opened:
        assert len(list(opened.messages(["/scan"]))) == 20 and not opened.warnings
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_an_empty_bag_is_called_empty(tmp_path):
    with BagWriter(tmp_path / "closed"):
        (tmp_path / "nothing.mcap").touch()
    for name in ("closed", "nothing.mcap"):
        assert "holds no messages" in run_refused("replay", tmp_path / name, "--map", OFFICE, "--out", tmp_path / "o")


def test_a_missing_plotly_is_named_before_the_bag_is_read(tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "estimator_nodes.tools.report.page", raising=False)
    monkeypatch.setitem(sys.modules, "plotly.offline", None)
    said = run_refused("replay", tmp_path / "absent", "--map", OFFICE, "--out", tmp_path)
    assert "pip install rosbags matplotlib plotly tqdm" in said


def test_a_map_that_does_not_fit_into_memory_is_refused(tmp_path):
    (tmp_path / "m.yaml").write_text(
        "{image: m.pgm, resolution: 0.05, origin: [0, 0, 0], negate: 0, free_thresh: 0.2, occupied_thresh: 0.6}"
    )
    with (tmp_path / "m.pgm").open("wb") as image:
        image.truncate(image.write(b"P5 19000 19000 255\n") + 19000**2)
    done = subprocess.run(
        [*COMMAND, "map", "info", tmp_path / "m.yaml"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30)),
    )
    assert done.returncode == 2 and done.stderr.startswith("error: there is too little memory")


@pytest.mark.parametrize("link", ["[*a{}]", "{{<<: *a{}}}"])
def test_a_long_chain_of_aliases_is_refused(tmp_path, link):
    (tmp_path / "f.yaml").write_text(
        "a0: &a0 {}\n" + "".join(f"a{k + 1}: &a{k + 1} {link.format(k)}\n" for k in range(3000))
    )
    for read in (read_yaml, ParameterFile):
        with pytest.raises(EstimatorError, match="aliases included"):
            read(tmp_path / "f.yaml")


def test_long_runs_of_blanks_are_read_and_too_long_a_table_is_refused(tmp_path):
    (file := tmp_path / "f").write_text("a:" + " " * 900_000 + "1\t\n")
    assert read_yaml(file) == ParameterFile(file).values("any") == {"a": 1}
    file.write_bytes(b"\r" * 900_000 + b"1 2\r\r\n")
    assert read_text(file) == "\n" * 900_000 + "1 2\n"
    file.write_text("\n" * 2_000_001)
    with pytest.raises(EstimatorError, match="over 2,000,000 lines"):
        read_table(file, "x y")


def test_a_full_disk_is_blamed_on_the_folder_that_lies_on_it(tmp_path, monkeypatch):
    (full := tmp_path / "full").mkdir()
    monkeypatch.setattr("shutil.disk_usage", lambda path: SimpleNamespace(free=0 if path == full else 1 << 40))
    with (
        pytest.raises(EstimatorError, match="full/out: cannot"),
        output_folder(full / "out", (), False),
        output_folder(tmp_path / "roomy", (), False),
    ):
        raise OSError(errno.ENOSPC, "No space left on device")


def test_a_closed_terminal_leaves_no_temporary_files(bag, tmp_path):
    words = ["replay", bag, "--map", OFFICE, "--out", tmp_path / "out", "--filter", "dml"]
    with subprocess.Popen(
        [*COMMAND, *words], preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL)
    ) as process:
        while not any(tmp_path.glob(".*/*")) and process.poll() is None:
            time.sleep(0.005)
        process.send_signal(signal.SIGHUP)
    assert process.returncode == 130 and not any(tmp_path.iterdir())
