"""Bags that were cut off, and files that would take too much memory."""

import numpy as np
import pytest

from estimator_nodes.errors import EstimatorError
from estimator_nodes.files import read_text, read_yaml

from support import OFFICE
from support.command import run
from support.drives import drive


def replayed(bag, out):
    run("replay", bag, "--map", OFFICE, "--initial-pose", 2, 2.5, 0, "--out", out, "--no-report")
    return np.loadtxt(out / "trajectory.tum")


@pytest.mark.parametrize(
    ("kind", "compressed"), [("mcap", False), ("mcap", True), ("sqlite3", False), ("ros1", False), ("ros1", True)]
)
@pytest.mark.parametrize("damage", ["no metadata", "cut off", "both"])
def test_a_damaged_bag_replays_as_far_as_it_goes(tmp_path, caplog, kind, compressed, damage):
    pytest.importorskip("rosbags")
    from support.bags import write_drive

    if kind == "ros1" and damage != "cut off":
        pytest.skip("a ROS 1 bag is one file")
    steps = drive()[:200]
    bag = write_drive(tmp_path / ("b.bag" if kind == "ros1" else "b"), steps, kind, compressed=compressed)
    whole = replayed(bag, tmp_path / "whole")
    if damage != "cut off":
        (bag / "metadata.yaml").unlink()
    if damage != "no metadata":
        file = max(bag.iterdir(), key=lambda one: one.stat().st_size) if bag.is_dir() else bag
        file.write_bytes(file.read_bytes()[: int(0.8 * file.stat().st_size)])
    part = replayed(bag, tmp_path / "part")
    assert len(part) == len(whole) if damage == "no metadata" else 0.3 * len(whole) < len(part) < len(whole)
    assert (part == whole[: len(part)]).all() and "as far as it goes" in caplog.text


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("a0: &a0 [1, 1]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(40)), "values"),
        ("a: &a {b: *a}", "alias to nothing or to itself"),
        ("a: " + "[" * 500, "nested"),
        ("a: !!python/object/apply:os.getcwd []", "not valid YAML"),
        ("a: !!bool x", "not valid YAML"),
        ("a: !!timestamp x", "not valid YAML"),
    ],
    ids=["aliases", "a cycle", "nesting", "a Python object", "a wrong boolean", "a wrong time"],
)
def test_hostile_yaml_is_refused_before_it_is_built(tmp_path, text, said):
    (tmp_path / "f.yaml").write_text(text)
    with pytest.raises(EstimatorError, match=said):
        read_yaml(tmp_path / "f.yaml")


def test_a_huge_file_is_refused_before_it_is_read(tmp_path):
    with (tmp_path / "f.txt").open("wb") as file:
        file.truncate(1 << 30)
    with pytest.raises(EstimatorError, match="larger than"):
        read_text(tmp_path / "f.txt")
