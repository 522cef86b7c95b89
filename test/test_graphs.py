"""Graph files of all three kinds, and graphs derived from maps."""

import json

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial import cKDTree

from estimator_nodes.errors import EstimatorError
from estimator_nodes.maps.graph import UNNAMED_DOOR, Edge
from estimator_nodes.maps.graph_file import load_building, load_graph
from estimator_nodes.maps.loading import load_map
from estimator_nodes.navigation.costmap.static_layer import StaticLayer
from estimator_nodes.navigation.planners.graph_planner import GraphPlanner
from estimator_nodes.safety.settings import BaseParameters
from estimator_nodes.simulation import office

from support import OFFICE, OFFICE_DOORS, OFFICE_GRAPH
from support.command import run, run_refused

GRAPH = """version: 1
width: 2
vertices: {a: [0, 0], b: [4, 0], 3: [4, 3]}
edges:
  - {from: a, to: b, speed: 0.3, one_way: true}
  - {from: b, to: 3, width: 1.0, door: lab}
places: {desk: [4, 3, 1.5]}
"""


def load(tmp_path, text, name="g.yaml"):
    (tmp_path / name).write_text(text if isinstance(text, str) else json.dumps(text))
    return load_graph(tmp_path / name)


def test_our_format(tmp_path):
    graph = load(tmp_path, GRAPH)
    assert graph.edges == [Edge(0, 1, 2.0, 0.3, True), Edge(1, 2, 1.0, door="lab")]
    assert graph.places["desk"] == (4, 3, 1.5)


def test_the_shipped_graph_is_the_simulators():
    shipped, made = load_graph(OFFICE_GRAPH), office.graph()
    assert (shipped.edges, shipped.places, shipped.vertices.tolist()) == (
        made.edges,
        made.places,
        made.vertices.tolist(),
    )


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("to: b", "to: c", r"edges\[0\]: c is not under vertices"),
        ("to: b", "to: a", r"edges\[0\] has no length"),
        ("speed: 0.3", "sped: 0.3", "Did you mean speed"),
        ("speed: 0.3", "speed: -1", r"edges\[0\].speed must be above 0"),
        ("width: 1.0", "width: .nan", r"edges\[1\].width"),
        ("[4, 0]", "[4]", "vertices.b must be a list of 2"),
        ("1.5]", "90]", "places.desk: 90 looks like degrees"),
        ("version: 1", "version: 3", "has version 3"),
        ("door: lab", "door: yes", "must be a name"),
        ("b: [4, 0]", "b: [4, 0], a: [9, 9]", "a is there twice"),
    ],
)
def test_a_broken_graph_is_refused_with_the_key(tmp_path, old, new, said):
    with pytest.raises(EstimatorError, match=f"g.yaml.*{said}"):
        load(tmp_path, GRAPH.replace(old, new))


def test_a_name_in_an_old_code_page_is_refused_and_not_garbled(tmp_path):
    (tmp_path / "g.yaml").write_text(GRAPH.replace("desk", "café"), encoding="cp1252")
    with pytest.raises(EstimatorError, match="Save the file as UTF-8"):
        load_graph(tmp_path / "g.yaml")


def test_nav2_edges_are_directed_and_keep_their_metadata(tmp_path):
    def edge(start, end, **more):
        return {"geometry": {"type": "MultiLineString"}, "properties": {"startid": start, "endid": end, **more}}

    nodes = [{"geometry": {"type": "Point", "coordinates": [k, 0]}, "properties": {"id": 10 + k}} for k in range(3)]
    door = {"open": {"type": "open_door", "metadata": {"door_id": 54}}}
    features = [edge(10, 11), edge(11, 10), edge(11, 12, metadata={"speed_limit": 40.0}, operations=door), *nodes]
    graph = load(tmp_path, {"features": features}, "g.geojson")
    assert graph.edges == [Edge(0, 1), Edge(1, 2, speed=pytest.approx(0.3), one_way=True, door="54")]
    with pytest.raises(EstimatorError, match=r"features\[0\]: no node has the id 13"):
        load(tmp_path, {"features": [edge(10, 13), *nodes]}, "g.geojson")


def test_amrl_edges_go_both_ways_and_stairs_are_left_out(tmp_path):
    nodes = [{"id": k, "loc": {"x": k, "y": 0}} for k in range(3)]
    plain = {"max_speed": 2.0, "max_clearance": 1.0}
    edges = [{"s0_id": 0, "s1_id": 1, "has_door": True, **plain}, {"s0_id": 1, "s1_id": 2, "has_stairs": True, **plain}]
    assert load(tmp_path, {"nodes": nodes, "edges": edges}, "g.json").edges == [Edge(0, 1, 2.0, 2.0, door=UNNAMED_DOOR)]
    assert load(tmp_path, "id, x, y, count\n5, 0, 0, 1, 7\n7, 1.5, 0, 1, 5\n", "g.txt").edges == [Edge(0, 1)]
    with pytest.raises(EstimatorError, match="line 1"):
        load(tmp_path, "5, 0, 0, 2, 7\n", "g.txt")


def test_each_floor_needs_a_name_and_a_map(tmp_path):
    (tmp_path / "1.yaml").write_text(GRAPH + "floor: 1\nmap: one.yaml\nother_floors: [2.yaml]")
    (tmp_path / "2.yaml").write_text(GRAPH + "floor: 2\nmap: two.yaml\nother_floors: [1.yaml]")
    assert load_building(tmp_path / "1.yaml")["2"].files == {"map_file": tmp_path / "two.yaml"}
    (tmp_path / "2.yaml").write_text(GRAPH)
    with pytest.raises(EstimatorError, match=r"2\.yaml: with several floors"):
        load_building(tmp_path / "1.yaml")


def test_every_real_graph_loads(shared):
    paths = [*shared.glob("data/route_graphs/*/*.geojson"), *shared.glob("data/vector_maps/*/*.navigation.*")]
    assert len(paths) >= 8 and all(load_graph(path).edges for path in paths)


def check_derived(map_path, graph):
    grid = load_map(map_path)
    walls = cKDTree(grid.to_map(*np.nonzero(grid.occupied)[::-1]))
    for edge, segment in zip(graph.edges, graph.segments, strict=True):
        assert edge.door or walls.query(np.linspace(segment[:2], segment[2:], 30))[0].min() > edge.width / 2 - 0.06
    links = sparse.coo_matrix((np.ones(len(graph.edges)), graph.ends.T), (len(graph.vertices),) * 2)
    assert sparse.csgraph.connected_components(links, directed=False)[0] == 1
    return grid


def test_a_derived_graph_keeps_off_the_walls_and_reaches_every_room(tmp_path):
    summary = run("map", "graph", OFFICE, "--doors", OFFICE_DOORS, "--out", tmp_path / "g.yaml")
    assert summary["doors"] == ["north", "south"] and summary["edges"] < 100
    graph = load_graph(tmp_path / "g.yaml")
    planner = GraphPlanner(graph, BaseParameters(), 3.0, StaticLayer(check_derived(OFFICE, graph)))
    for place in office.PLACES.values():
        assert planner.route(planner.policy(place[:2]), office.START[:2]).length < 30
    assert "exists already" in run_refused("map", "graph", OFFICE, "--out", tmp_path / "g.yaml")
    assert "no passage" in run_refused("map", "graph", OFFICE, "--width", 9, "--out", tmp_path / "h.yaml")


def test_a_graph_is_derived_from_a_real_map(shared, tmp_path):
    path = shared / "data/bags/olin_mac_tb4/mac_1st_floor_final.yaml"
    assert run("map", "graph", path, "--out", tmp_path / "g.yaml")["edges"] > 5
    check_derived(path, load_graph(tmp_path / "g.yaml"))


def test_names_that_look_like_numbers_stay_as_they_were_typed(tmp_path):
    names = ["1.1", "1.10", "012", "10", "12:30", "1e3", "0x10", "1_0", "no", "2024-01-01"]
    places = "".join(f"  {name}: [{number}, 0.50, 0]\n" for number, name in enumerate(names))
    edges = "[{from: 01, to: 1, door: 2.10, width: 1.50}]"
    (tmp_path / "g.yaml").write_text(
        f"version: 1\nfloor: 03\nvertices: {{01: [0, 0], 1: [010, 0]}}\nedges: {edges}\nplaces:\n{places}"
    )
    graph = load_graph(tmp_path / "g.yaml")
    assert graph.places == {name: (number, 0.5, 0) for number, name in enumerate(names)} and graph.floor == "03"
    assert graph.edges == [Edge(0, 1, 1.5, door="2.10")] and graph.vertices[1, 0] == 10
