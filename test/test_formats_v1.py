"""Files of format version 1 still open whole. Commit ec826d9 wrote those in formats_v1/: never write them anew."""

import json
from pathlib import Path

import pytest

from estimator_nodes.localization.saved_pose import load_pose
from estimator_nodes.maps.doors_file import load_doors
from estimator_nodes.maps.dynamic_file import load_dynamic_grid
from estimator_nodes.maps.graph_file import load_building
from estimator_nodes.maps.loading import load_map

from support import OFFICE
from support.bags import write_drive, write_truth
from support.command import run
from support.drives import drive, tour

FILES = Path(__file__).with_name("formats_v1")


def test_the_saved_pose_and_the_dynamic_grid_still_belong_to_their_map():
    grid = load_map(FILES / "map.yaml")
    assert load_pose(FILES / "pose.yaml", grid.fingerprint) == (1.5, -0.25, 0.75)
    model = load_dynamic_grid(FILES / "dynamic.yaml", grid)
    assert (model.appear[10, 20], model.vanish[10, 20]) == pytest.approx((0.25, 0.125), rel=0.01)
    assert (model.stationary[0, 0], model.stationary[5, 5]) == pytest.approx((0.99, 0.008), rel=0.02)


def test_the_graph_and_the_doors():
    graph = load_building(FILES / "graph.yaml")[""]
    assert (len(graph.vertices), len(graph.places), graph.places["store"]) == (27, 8, (16.5, 2.2, -1.57))
    assert {edge.door for edge in graph.edges} == {"", "south", "north"} and min(e.speed for e in graph.edges) == 0.3
    south, north = load_doors(FILES / "doors.yaml")
    assert (south.name, south.hinge[:2], north.mirrored) == ("south", (6.15, 4.85), True)


def test_a_summary_keeps_its_keys_and_an_old_one_can_be_compared(tmp_path):
    steps, old = drive(tour(2)), json.loads((FILES / "summary.json").read_text())
    bag, truth = write_drive(tmp_path / "bag", steps), write_truth(tmp_path / "truth.tum", steps)
    new = run("replay", bag, "--map", OFFICE, "--truth", truth, "--out", tmp_path / "new", "--no-report")
    assert {key: type(new.get(key)) for key in old} == {key: type(value) for key, value in old.items()}
    assert run("compare", tmp_path / "new", FILES, "--out", tmp_path / "both.html")["runs"] == 2
