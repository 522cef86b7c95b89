"""The files that come with the package."""

from __future__ import annotations

from pathlib import Path

from estimator_nodes.errors import EstimatorError


def shipped_file(*parts: str) -> Path:
    """In the checkout, or under share/ of the prefix that pip or colcon installed to."""
    above = Path(__file__).resolve().parents
    for folder in (above[1], *(prefix / "share" / "estimator_nodes" for prefix in above)):
        if folder.joinpath(*parts).is_file():
            return folder.joinpath(*parts)
    raise EstimatorError(f"{'/'.join(parts)} is missing from this installation. Install the package again.")
