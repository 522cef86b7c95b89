"""`trials`: many closed-loop runs in simulation, on all cores."""

from __future__ import annotations

import signal
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from estimator_nodes.output_files import refuse_existing, write_atomically


def run_trials(
    trial: Callable[[int], dict[str, Any]], count: int, out: Path | None = None, overwrite: bool = False
) -> dict[str, Any]:
    """Each trial that fails gets a line, and its picture goes to `out` or else to a new temporary folder.

    The summary adds up counts and what is true, and spans a measure. Of a measure named `peak_*` it gives the largest.
    """
    results: list[dict[str, Any]] = []
    for earlier in sorted(out.glob("trial_*.png")) if out else ():
        refuse_existing(earlier, overwrite)
    with ProcessPoolExecutor(initializer=signal.signal, initargs=(signal.SIGTERM, signal.SIG_DFL)) as pool:
        try:
            for result in tqdm(pool.map(trial, range(count)), total=count, unit=" trials", leave=False, disable=None):
                if picture := result.pop("picture", None):
                    out = out or Path(tempfile.mkdtemp(prefix="trials-"))
                    write_atomically(out / f"trial_{len(results)}.png", picture)
                if not result["succeeded"]:
                    shown = {
                        key: round(value, 3) if isinstance(value, float) else value for key, value in result.items()
                    }
                    see = f" See {out}/trial_{len(results)}.png" * bool(picture)
                    tqdm.write(f"trial {len(results)} failed: {shown}{see}", sys.stderr)
                results.append(result)
        finally:
            pool.shutdown(cancel_futures=True)
    summary: dict[str, Any] = {"trials": count}
    for key, first in results[0].items():
        values = [result[key] for result in results]
        if isinstance(first, int):
            summary["collisions" if key == "collision" else key] = sum(values)
        elif key.startswith("peak_"):
            summary[key] = round(max(values), 3)
        elif isinstance(first, float) and (finite := [value for value in values if np.isfinite(value)]):
            spread = np.round([*np.percentile(finite, [0, 50, 100]), np.mean(finite)], 3).tolist()
            summary[key] = dict(zip(("least", "median", "most", "mean"), spread, strict=True))
    return summary
