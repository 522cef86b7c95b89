"""`check`: what is wrong with a site's files."""

import dataclasses

import pytest

from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.grid_file import save_grid
from estimator_nodes.missions.site_check import check_site
from estimator_nodes.navigation.settings import NavigatorParameters
from estimator_nodes.parameters import with_values
from estimator_nodes.shipped import shipped_file
from estimator_nodes.simulation.world import Box
from estimator_nodes.tools.cli import main

from support import OFFICE, OFFICE_GRAPH
from support.command import run_refused
from support.scenes import mask, two_rooms

PLACES = "version: 1\nplaces: {west: [2, 2, 0], door: [3, 2, 0], east: [7, 2, 0]}\n"
EDGE = "vertices: {a: [2, 2], b: [7, 2]}\nedges: [{from: a, to: b, width: %s}]"
ZONE = "zones: {wet: {corners: [[6, 1], [8, 1], [8, 3], [6, 3]]}}"


def problems(folder, graph, doorway=0.9, missions="", **values):
    save_grid(two_rooms(doorway).walls.rasterize(margin=0.2), folder / "map.yaml")
    (folder / "graph.yaml").write_text(graph)
    (folder / "missions.yaml").write_text(f"version: 1\nmissions: {{{missions}}}")
    parameters = with_values(NavigatorParameters(), {"graph_file": str(folder / "graph.yaml"), **values})
    return [one.text for one in check_site(parameters, str(folder / "map.yaml"), "", str(folder / "missions.yaml"))]


def test_the_shipped_office_and_a_graph_of_places_alone_are_sound(tmp_path):
    files = [f"--{name}={shipped_file('maps', f'office.{name}.yaml')}" for name in ("docks", "doors", "missions")]
    assert main(["check", f"--map={OFFICE}", f"--graph={OFFICE_GRAPH}", *files]) == 0
    assert not problems(tmp_path, PLACES, missions="round: {steps: [{go: east}]}")


@pytest.mark.parametrize(
    "graph, more, cause",
    [
        (PLACES.replace("[7, 2, 0]", "[4.05, 4, 0]"), {}, "place east"),
        (PLACES.replace("[7, 2, 0]", "[70, 2, 0]"), {}, "off the map"),
        (PLACES, {"doorway": 0.45}, "place east is out of reach"),
        (PLACES + EDGE % 1.5, {"doorway": 0.45}, "of room at (4."),
        (PLACES + EDGE % 0.4, {}, "is 0.40 m wide"),
        (PLACES.replace("version: 1", "version: 2") + ZONE, {}, "keep-out"),
        (PLACES, {"missions": "round: {steps: [{go: eats}]}"}, "mission round: "),
        (PLACES, {"missions": "home: {steps: [dock]}"}, "there is no dock"),
    ],
)
def test_each_fault_is_named(tmp_path, graph, more, cause):
    assert any(cause in text for text in problems(tmp_path, graph, **more))


def test_a_mask_off_the_map_is_named(tmp_path):
    save_grid(dataclasses.replace(mask(Box(0, 0, 1, 1)), origin=Pose(100, 100)), path := tmp_path / "mask.yaml")
    assert "lies off the map" in problems(tmp_path, PLACES, keepout_file=str(path))[0]


def test_a_waypoint_file_and_a_git_lfs_pointer_are_named_as_what_they_are(tmp_path):
    with pytest.raises(EstimatorError, match="waypoint"):
        problems(tmp_path, "waypoints:\n  waypoint0: {pose: [1, 2, 0], orientation: [1, 0, 0, 0]}")
    (image,) = [*tmp_path.glob("map.p*")]
    image.write_text("version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 5\n")
    assert "Git LFS" in run_refused("check", "--map", tmp_path / "map.yaml")
