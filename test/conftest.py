import os
import shutil
import sys
import sysconfig
import tempfile

import pytest
from hypothesis import HealthCheck, settings

from support import ROOT, SHARED

# colcon compiles the kernels elsewhere. The tests, and the processes that they start, must then take what it installed.
BUILT_HERE = any(ROOT.glob(f"estimator_nodes/*/*{sysconfig.get_config_var('EXT_SUFFIX')}"))
if not BUILT_HERE:
    sys.path[:] = [path for path in sys.path if os.path.realpath(path) != str(ROOT)]

from estimator_nodes.maps.surfaces import Surfaces
from estimator_nodes.nodes.bringup.plan import isolate
from estimator_nodes.simulation import office

isolate()
os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The longest files go first, so that no worker is left with one at the end."""
    longest = ("commands", "navigation_nodes", "console", "deployment", "door_opening", "mission_nodes")
    order = {f"test_{name}": rank for rank, name in enumerate(longest)}
    items.sort(key=lambda item: order.get(item.path.stem, len(order)))


@pytest.fixture(scope="session", autouse=True)
def away_from_unbuilt_sources():
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        if not BUILT_HERE:
            patch.chdir(folder)
        yield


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


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-quic"])


@pytest.fixture
def opened(browser):
    contexts, problems = [], []

    def open_page(path, width=1440, **options):
        contexts.append(browser.new_context(offline=True, viewport={"width": width, "height": 1200}, **options))
        page = contexts[-1].new_page()
        page.on("pageerror", problems.append)
        page.on("console", lambda message: problems.append(message.text) if message.type == "error" else None)
        page.on(
            "request", lambda request: None if request.url.startswith(("file:", "data:")) else problems.append(request)
        )
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]", timeout=90_000)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert not problems
