import pytest

from estimator_nodes.errors import EstimatorError
from estimator_nodes.localization.settings import LocalizerParameters
from estimator_nodes.navigation.settings import NavigatorParameters
from estimator_nodes.nodes.bringup.plan import offline
from estimator_nodes.parameters import with_values
from estimator_nodes.tools.reference import GENERATED

from support import ROOT

DEFAULTS = LocalizerParameters()


def test_values_reach_their_fields_in_the_declared_type():
    values = {
        "transform_tolerance": 2,
        "cgr.particles": 30.0,
        "laser_max_range": 8,
        "base_frame_id": "b",
        "extra_scan_topics": ["rear"],
    }
    changed = with_values(DEFAULTS, values)
    assert repr((changed.transform_tolerance, changed.cgr.particles, changed.laser.max_range)) == "(2.0, 30, 8.0)"
    assert (changed.frames.base_frame_id, changed.sensor_topics) == ("b", {"scan": "LaserScan", "rear": "LaserScan"})


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("laser_sigma", float("nan")),
        ("laser_sigma", -1),
        ("laser_sigma", True),
        ("cgr.particles", 20.5),
        ("filter", "ekf"),
        ("tf_broadcast", "no"),
    ],
)
def test_a_bad_value_is_refused_by_name(name, value):
    with pytest.raises(EstimatorError, match=f"parameter {name}: .* Use "):
        with_values(DEFAULTS, {name: value})


def test_a_choice_is_read_in_any_case():
    changed = with_values(DEFAULTS, {"filter": "CGR", "robot_model_type": "nav2_amcl::omnimotionmodel"})
    assert (changed.filter, changed.robot_model_type) == ("cgr", "nav2_amcl::OmniMotionModel")


def test_a_file_is_read_by_section_and_a_misspelt_key_gets_a_hint(tmp_path, caplog):
    (tmp_path / "p.yaml").write_text(
        "/**: {ros__parameters: {laser_sigma: 0.05, filter: cgr}}\n"
        "robot1: {amcl: {ros__parameters: {filter: mcl, initial_pose: {x: 3}, laser_max_rnage: 5}}}\n"
        "planner: {ros__parameters: {laser_sigma: 0.5}}\n"
    )
    read = offline(tmp_path / "p.yaml")["localizer"]
    assert (read.laser.sigma, read.filter, read.initial_pose.x) == (0.05, "mcl", 3.0)
    assert "Did you mean laser_max_range?" in caplog.text


def test_a_file_for_other_nodes_is_refused(tmp_path):
    (tmp_path / "p.yaml").write_text("planner: {ros__parameters: {speed: 1}}")
    with pytest.raises(EstimatorError, match="only for planner"):
        offline(tmp_path / "p.yaml")["localizer"]


@pytest.mark.parametrize(("name", "reach"), [("sick_lms", 30), ("hokuyo_urg_04lx", 4), ("parameters", 100)])
def test_the_shipped_files_load_without_a_warning(name, reach, caplog):
    assert offline(ROOT / "config" / f"{name}.yaml")["localizer"].laser.max_range == reach
    assert not caplog.text


def test_the_commented_file_gives_the_defaults_when_uncommented(tmp_path):
    (tmp_path / "p.yaml").write_text((ROOT / "config/parameters.yaml").read_text().replace("    # ", "    "))
    assert offline(tmp_path / "p.yaml")["localizer"] == DEFAULTS


@pytest.mark.parametrize("path", GENERATED)
def test_generated_files_are_current(path):
    assert (ROOT / path).read_text() == GENERATED[path](), "run python -m estimator_nodes.tools.reference"


def test_real_nav2_files_load(shared):
    read = {path.parent.name: offline(path)["localizer"] for path in (shared / "data/params").glob("*/*.yaml")}
    assert {name for name, parameters in read.items() if parameters.omnidirectional} == {"neobotix_mpo700"}


def test_an_earlier_name_still_sets_its_parameter_and_the_present_name_wins():
    assert with_values(NavigatorParameters(), {"most_off_graph": 5}).max_off_graph == 5
    assert with_values(NavigatorParameters(), {"max_off_graph": 4, "most_off_graph": 5}).max_off_graph == 4
