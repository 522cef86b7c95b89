"""Running planned nodes as child processes that never outlive us."""

from __future__ import annotations

import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from estimator_nodes.nodes.bringup.plan import NodePlan
from estimator_nodes.nodes.entry import end_with_parent


@contextmanager
def running(plans: list[NodePlan], log: IO[str]) -> Iterator[dict[str, subprocess.Popen[bytes]]]:
    """Start these before any thread: Linux is told, between fork and exec, to end them if we are killed."""
    processes = {}
    try:
        for plan in plans:
            processes[plan.executable] = subprocess.Popen(
                plan.command(), stdout=log, stderr=log, preexec_fn=end_with_parent
            )
        yield processes
    finally:
        for process in processes.values():
            process.terminate()
        for process in processes.values():
            try:
                process.wait(5)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
