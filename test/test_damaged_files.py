"""Bags that were cut off, and files that would take too much memory."""

import sqlite3
from contextlib import closing
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

from estimator_nodes.errors import EstimatorError
from estimator_nodes.files import read_text, read_yaml

from support import OFFICE
from support.command import run
from support.drives import drive


@cache
def steps_of_a_drive():
    return drive()[:200]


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
    steps = steps_of_a_drive()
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


def write_ranges(path, release, kind, mode=None):
    from rosbags import rosbag2
    from rosbags.typesys import Stores, get_typestore

    store, name = get_typestore(Stores[f"ROS2_{release}"]), "sensor_msgs/msg/Range"
    writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[kind.upper()])
    if mode:
        writer.set_compression(rosbag2.CompressionMode[mode], rosbag2.CompressionFormat.ZSTD)
    with writer:
        connection = writer.add_connection("/sonar", name, typestore=store)
        for k in range(300):
            header = store.types["std_msgs/msg/Header"](store.types["builtin_interfaces/msg/Time"](k, 0), "sonar")
            message = store.types[name](header, 0, 0.5, 0.0, 400.0, float(k), *[0.1] * (release == "JAZZY"))
            writer.write(connection, k, store.serialize_cdr(message, name))
    return path


def read_ranges(path):
    from estimator_nodes.tools.bag import Bag

    with Bag(path) as bag:
        return [message.range for _, message in bag.messages(["/sonar"])]


@pytest.mark.parametrize("release", ["HUMBLE", "JAZZY"])
@pytest.mark.parametrize("kind", ["sqlite3", "mcap"])
@pytest.mark.parametrize("mode", [None, "FILE", "MESSAGE"])
def test_every_release_and_compression_is_read_with_or_without_metadata(tmp_path, release, kind, mode):
    pytest.importorskip("rosbags")
    bag = write_ranges(tmp_path / "b", release, kind, mode)
    if kind == "sqlite3" and not mode:  # many recorders store no definitions
        with closing(sqlite3.connect(next(bag.glob("*.db3")))) as db, db:
            db.execute("DELETE FROM message_definitions")
    assert read_ranges(bag) == list(range(300))
    (bag / "metadata.yaml").unlink()
    [file] = bag.iterdir()
    assert read_ranges(bag) == read_ranges(file) == list(range(300))
    assert list(bag.iterdir()) == [file]


def test_a_packed_bag_does_not_fill_the_disk(tmp_path, monkeypatch):
    pytest.importorskip("rosbags")
    bag = write_ranges(tmp_path / "b", "JAZZY", "sqlite3", "FILE")
    (bag / "metadata.yaml").unlink()
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=(1 << 29) + 1000))
    with pytest.raises(EstimatorError, match="Set TMPDIR"):
        read_ranges(bag)


def test_a_bag_of_format_1_2_is_refused_with_its_cure(tmp_path):
    pytest.importorskip("rosbags")
    (tmp_path / "old.bag").write_bytes(b"#ROSRECORD V1.2\n" + bytes(100))
    with pytest.raises(EstimatorError, match=r"format 1\.2.*rosbag reindex"):
        read_ranges(tmp_path / "old.bag")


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
