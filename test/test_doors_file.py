import numpy as np
import pytest
import yaml

from estimator_nodes.errors import EstimatorError
from estimator_nodes.geometry.pose import Pose
from estimator_nodes.maps.doors_file import add_door, load_doors, save_doors

from support import OFFICE_DOORS

TEXT = OFFICE_DOORS.read_text()
RELEASED = """\
version: 1
models:
  office:
    leaf: [[0.0, -0.04], [0.9, -0.04], [0.9, 0.0], [0.0, 0.0]]
    fixed:
      - [[-0.05, -0.17], [-0.003, -0.17], [-0.003, 0.02], [-0.05, 0.02]]  # the frame
      - [[0.903, -0.17], [0.95, -0.17], [0.95, 0.02], [0.903, 0.02]]
      - [[-0.45, -0.15], [-0.05, -0.15], [-0.05, 0.0], [-0.45, 0.0]]  # the wall beside it
      - [[0.95, -0.15], [1.35, -0.15], [1.35, 0.0], [0.95, 0.0]]
    region: [-0.45, -0.4, 1.35, 1.0]
    angle_range: [0.0, 1.7]
    handle: [0.83, -0.09, 1.0]
doors:
  - {name: south, model: office, hinge: [6.15, 4.85, 3.14159]}
  - {name: north, model: office, hinge: [8.45, 7.15, 3.14159], mirrored: true}
"""


def test_the_first_releases_file_opens_whole_and_survives_saving(tmp_path):
    (tmp_path / "old.yaml").write_text(RELEASED)
    save_doors(old := load_doors(tmp_path / "old.yaml"), tmp_path / "new.yaml")
    for door in (old[1], load_doors(tmp_path / "new.yaml")[1]):
        model = door.model
        assert (door.name, door.mirrored, model.handle, model.angle_range) == (
            "north",
            True,
            (0.83, -0.09, 1),
            (0, 1.7),
        )
        assert door.region == (-0.45, -1.0, 1.35, 0.4)
        assert door.segments(0.5) == pytest.approx(load_doors(OFFICE_DOORS)[1].segments(0.5), abs=1e-4)


def test_a_mirrored_door_is_the_mirror_image():
    south, north = load_doors(OFFICE_DOORS)
    assert south.leaf(np.pi / 2)[2] == pytest.approx((6.15, 3.95), abs=1e-4)
    assert north.leaf(np.pi / 2)[2] == pytest.approx((8.45, 8.05), abs=1e-4)
    assert north.map_from_leaf(0).apply(np.array(north.leaf_from_handle()[:2])) == pytest.approx((7.67, 7.06), abs=1e-4)


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("[0.9, -0.04], [0.9, 0.0]", "[0.9, 0.0], [0.8, -0.04]", r"models\.office\.leaf crosses"),
        ("[0.95, -0.17], [0.95, 0.02]", "[0.95, 0.02], [0.95, -0.17]", r"office\.fixed\[1\] crosses"),
        ("name: north, model: office", "name: north, model: ofice", r"doors\[1\]\.model: ofice"),
        ("name: north", "name: south", r"doors\[1\]\.name: south is used twice"),
        ("name: north", "name: <b>", r"doors\[1\]\.name must be"),
        ("[0.0, 1.7]", "[0, 100]", r"angle_range: 100 looks like degrees"),
        ("4.85, 3.14159", "4.85, 180", r"doors\[0\]\.hinge: 180 looks like degrees"),
        ("[0.78, -0.09, 1.0]", "[830, -90, 1000]", r"handle: 1000 is too large"),
        ("[6.15, 4.85,", "[.nan, 4.85,", r"doors\[0\]\.hinge must be"),
        ("mirrored: true", "mirored: true", "Did you mean mirrored"),
        ("    handle:", "    # handle:", "lacks the key handle"),
        ("1.35, 1.0]", "0.5, 1.0]", "region must be"),
        ("version: 1", "version: 2", "has version 2"),
    ],
)
def test_a_bad_file_is_refused_with_the_key(tmp_path, old, new, named):
    assert old in TEXT
    (tmp_path / "d.yaml").write_text(TEXT.replace(old, new))
    with pytest.raises(EstimatorError, match=rf"d\.yaml: .*{named}"):
        load_doors(tmp_path / "d.yaml")


@pytest.mark.parametrize(
    "ending",
    [None, "", "doors:\n", "doors: []  # none yet\n", "doors:\n- name: a\n  model: office\n  hinge: [0, 0, 0]"],
)
def test_adding_a_door_keeps_all_else(tmp_path, ending):
    text = TEXT if ending is None else TEXT[: TEXT.index("doors:\n")] + ending
    (tmp_path / "d.yaml").write_text(text)
    add_door(tmp_path / "d.yaml", "no", "office", Pose(1, 2, 3), True)
    written = (tmp_path / "d.yaml").read_text()
    added, *others = yaml.safe_load(written)["doors"]
    assert added == {"name": "no", "model": "office", "hinge": [1, 2, 3], "mirrored": True}
    assert others == (yaml.safe_load(text).get("doors") or [])
    assert written.count("#") == text.count("#")
