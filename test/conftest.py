import os

import pytest
from hypothesis import HealthCheck, settings

from estimator_nodes.maps.surfaces import Surfaces
from estimator_nodes.nodes.plan import isolate
from estimator_nodes.simulation import office

from support import SHARED

isolate()
os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def shared():
    if not SHARED.is_dir():
        pytest.skip("the real users' files in ../shared are absent")
    return SHARED


@pytest.fixture(scope="session")
def surfaces():
    return Surfaces(office.grid())


@pytest.fixture
def ros(tmp_path):
    """A probe node in this process, which starts the nodes under test as processes of their own."""
    pytest.importorskip("rclpy")
    from support.ros import Probe

    with Probe(tmp_path) as probe:
        yield probe
