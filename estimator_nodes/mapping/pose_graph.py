"""A pose graph in the plane (Lu and Milios 1997), solved by SciPy's trust-region least squares."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import least_squares
from scipy.sparse.linalg import LinearOperator, splu

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose, wrap

WORLD = -1  # the node that stands for the map's own frame
_CAUCHY = 9.0  # squared deviations at which a robust edge has half its weight
_DAMPING = 1e-9  # keeps a node that nothing ties down solvable
_ROUNDS, _STEPS, _CONVERGED = 12, 3, 2e-3  # factorizations, steps with each, and m or rad


class Edge(NamedTuple):
    """`step` is the second node's pose in the first one's frame. Its `information` may be singular."""

    first: int
    second: int
    step: Pose
    information: Array
    robust: bool = False


class PoseGraph:
    """Something must tie it to `WORLD`."""

    def __init__(self, poses: Sequence[Pose] = (), edges: Sequence[Edge] = ()) -> None:
        self.poses, self.edges = list(poses), list(edges)

    def solve(self) -> None:
        """Robust edges have Cauchy's loss, by iteratively reweighted least squares."""
        problem, poses = _Problem(self.edges), np.array(self.poses)
        for _ in range(_ROUNDS):
            change = problem.descend(poses)
            poses += change
            if np.abs(change).max() < _CONVERGED:
                break
        poses[:, 2] = wrap(poses[:, 2])
        self.poses = [Pose(*row) for row in poses.tolist()]

    def squared_errors(self) -> Floats:
        """Of each edge, in deviations."""
        return np.square(_Problem(self.edges).residuals(np.array(self.poses))).reshape(-1, 3).sum(axis=1)

    def step_covariances(self, firsts: Sequence[int], second: int) -> Floats:
        """Of one node's pose in the frame of each of the others."""
        poses = np.array(self.poses)
        steps = _Problem([Edge(first, second, Pose(), np.eye(3)) for first in firsts]).jacobian(poses)
        joint = steps @ _factorized(_Problem(self.edges).jacobian(poses)).solve(steps.T.toarray())
        blocks = np.arange(len(firsts))
        return joint.reshape(len(firsts), 3, len(firsts), 3)[blocks, :, blocks]


def _factorized(jacobian: Any) -> Any:
    normal = jacobian.T @ jacobian + _DAMPING * sparse.identity(jacobian.shape[1])
    return splu(normal.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})


class _Problem:
    """Residuals are whitened."""

    def __init__(self, edges: Sequence[Edge]) -> None:
        firsts, seconds, steps, informations, robust = map(np.array, zip(*edges, strict=True))
        self._firsts, self._seconds, self._steps, self._robust = firsts, seconds, steps, robust
        values, axes = np.linalg.eigh(informations)
        self._roots = (axes * np.sqrt(np.maximum(values, 0))[:, None]) @ axes.transpose(0, 2, 1)

    def residuals(self, poses: Floats) -> Floats:
        _, offsets, turns = self._relative(poses)
        errors = np.column_stack([offsets.real, offsets.imag, turns]) - self._steps
        errors[:, 2] = wrap(errors[:, 2])
        return np.einsum("eab,eb->ea", self._roots, errors).ravel()

    def jacobian(self, poses: Floats) -> Any:
        back, offsets, _ = self._relative(poses)
        blocks = np.zeros((len(back), 3, 6))
        blocks[:, 0, 3], blocks[:, 0, 4], blocks[:, 1, 3], blocks[:, 1, 4] = back.real, -back.imag, back.imag, back.real
        blocks[:, 2, 5] = 1
        blocks[..., :3] = -blocks[..., 3:]
        blocks[:, 0, 2], blocks[:, 1, 2] = offsets.imag, -offsets.real
        blocks[self._firsts == WORLD, :, :3] = 0
        nodes = np.column_stack([np.maximum(self._firsts, 0), self._seconds])
        columns = np.repeat((3 * nodes[..., None] + np.arange(3)).reshape(-1, 1, 6), 3, axis=1)
        parts = ((self._roots @ blocks).ravel(), columns.ravel(), np.arange(0, columns.size + 1, 6))
        return sparse.csr_matrix(parts, (3 * len(back), poses.size))

    def descend(self, poses: Floats) -> Floats:
        """The change of the poses after a few steps.

        SciPy's sparse solver is iterative, and would crawl along a chain of poses. So its unknowns are a change of
        the residuals, which one factorization turns into a change of the poses. That problem is well conditioned.
        """
        start = self.residuals(poses)
        squares = np.square(start).reshape(-1, 3).sum(axis=1)
        weights = np.repeat(np.where(self._robust, 1 / np.sqrt(1 + squares / _CAUCHY), 1.0), 3)
        weighted = sparse.diags(weights) @ self.jacobian(poses)
        factors = _factorized(weighted)

        def change(unknowns: Floats) -> Floats:
            return factors.solve(weighted.T @ unknowns.ravel()).reshape(-1, 3)

        def jacobian(unknowns: Floats) -> Any:
            by_poses = sparse.diags(weights) @ self.jacobian(poses + change(unknowns))
            return LinearOperator(
                (len(start),) * 2,
                lambda values: by_poses @ change(values).ravel(),
                lambda values: weighted @ factors.solve(by_poses.T @ values.ravel()),
                dtype=float,
            )

        found = least_squares(
            lambda unknowns: weights * self.residuals(poses + change(unknowns)),
            np.zeros(len(start)),
            jacobian,
            x_scale=float(np.linalg.norm(start)) + 1e-9,
            max_nfev=_STEPS,
            tr_options={"regularize": False, "maxiter": 2},
        )
        return change(found.x)

    def _relative(self, poses: Floats) -> tuple[Any, Any, Floats]:
        poses = np.vstack([poses, np.zeros(3)])  # at the index WORLD
        first, second = poses[self._firsts], poses[self._seconds]
        back = np.exp(-1j * first[:, 2])
        return back, back * ((second - first)[:, :2] @ (1, 1j)), second[:, 2] - first[:, 2]
