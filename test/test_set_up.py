"""./run, and the package's files."""

import importlib.util
import json
import os
import re
import subprocess
import sys

import pytest

from support import ROOT


@pytest.fixture
def environment(tmp_path):
    spec = importlib.util.spec_from_file_location("environment", ROOT / "bootstrap/environment.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    module.VENV, module.SOURCED_ROS = tmp_path / "environment", ""
    module.PYTHON, module.INSTALLING = module.VENV / "bin/python", module.VENV / ".installing"
    module.VENV.mkdir()
    return module


def test_a_set_up_step_runs_again_after_an_interruption_or_a_change(environment, tmp_path):
    source, calls = tmp_path / "source", []
    source.write_text("1")

    def interrupted():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        environment.step("a", [source], interrupted)
    for text in "112":
        source.write_text(text)
        environment.step("a", [source], lambda text=text: calls.append(text))
    assert calls == ["1", "2"]


def test_what_is_imported_is_compiled_only_once(environment, monkeypatch):
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    assert environment.call(sys.executable, "-c", "import sys; print(sys.dont_write_bytecode)") == "False"


def test_a_missing_compiler_is_named(environment, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(environment.SetupError, match=r"no-such-compiler.*build-essential"):
        environment.check_compiler()


@pytest.fixture
def steps(environment, monkeypatch):
    """Sets up for a command, and returns the steps that ran. Every program that they call is taken to succeed."""
    (environment.VENV / "bin").mkdir(parents=True)
    (environment.VENV / "bin" / "pip").write_text(f"#!{environment.PYTHON}")
    environment.PYTHON.touch()
    done = []
    monkeypatch.setattr(environment, "call", lambda *words, **_: "")
    monkeypatch.setattr(environment, "make_environment", lambda: done.append("anew"))
    monkeypatch.setattr(environment, "print", lambda text, **_: done.append(text), raising=False)

    def run(*words):
        done.clear()
        environment.set_up(environment.parts_for(list(words)))
        return " ".join(done)

    return run


def test_offline_commands_need_no_ros_on_any_platform(environment, steps, monkeypatch):
    monkeypatch.setattr("platform.machine", lambda: "aarch64")
    done = steps("replay", "bag")
    assert "offline tools" in done and "ROS" not in done and "extra" not in done
    assert "simulation extra" in steps("trials", "door")
    assert "going on without ROS" in steps("test")
    with pytest.raises(environment.SetupError, match=r"aarch64.*source its setup file"):
        steps("demo")


def test_a_new_requirement_is_installed_alone(environment, steps, monkeypatch):
    steps("test")
    wanted = environment.requirements()
    wanted["test"].append("another")
    monkeypatch.setattr(environment, "requirements", lambda: wanted)
    done = steps("test")
    assert "test extra" in done and done.count("installing") == 1 and "anew" not in done


def test_only_an_installation_that_was_cut_short_starts_anew(environment, steps, monkeypatch):
    for failure, anew in ((environment.SetupError("no network"), False), (KeyboardInterrupt(), True)):

        def fail(*_, failure=failure):
            raise failure

        monkeypatch.setattr(environment, "call", fail)
        with pytest.raises(type(failure)):
            steps("replay")
        assert environment.must_start_anew() == anew


def test_the_sdist_holds_its_tests_and_all_that_its_readme_links_to(tmp_path):
    command = [sys.executable, "setup.py", "-q", "egg_info", "--egg-base", tmp_path]
    subprocess.run(command, cwd=ROOT, env=os.environ | {"ESTIMATOR_NODES_NO_KERNELS": "1"}, check=True)
    listed = set((tmp_path / "estimator_nodes.egg-info/SOURCES.txt").read_text().splitlines())
    readme = (ROOT / "README.md").read_text()
    links = set(re.findall(r"\]\((?!https?:)([^)#]+)", readme))
    assert links and links | {"run", "bootstrap/environment.py", "test/conftest.py", "test/support/ros.py"} <= listed
    assert readme[:200] in (tmp_path / "estimator_nodes.egg-info/PKG-INFO").read_text()


@pytest.mark.skipif(not os.environ.get("VIRTUAL_ENV", "").startswith(str(ROOT)), reason="not started by ./run")
def test_run_works_from_any_folder_and_keeps_standard_output_clean(tmp_path):
    (tmp_path / "a.txt").write_text("0, 0, 1, 1")
    done = subprocess.run([ROOT / "run", "map", "info", "a.txt"], cwd=tmp_path, capture_output=True, text=True)
    assert json.loads(done.stdout)["segments"] == 1
