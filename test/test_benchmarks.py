"""The benchmarks are too slow to run here, but a renaming must not leave them behind."""

import ast
import importlib

import pytest

from support import ROOT

pytest.importorskip("rclpy")
pytest.importorskip("mujoco")


@pytest.mark.parametrize("path", sorted(ROOT.glob("benchmarks/*.py")), ids=lambda path: path.stem)
def test_what_a_benchmark_takes_from_the_package_exists(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("estimator_nodes"):
            module = importlib.import_module(node.module)
            for name in (alias.name for alias in node.names):
                assert hasattr(module, name) or importlib.import_module(f"{node.module}.{name}")
