"""The matcher's Gauss-Newton step and robust kernel, for problems that have more unknowns than one pose."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from estimator_nodes.arrays import Floats
from estimator_nodes.registration._matcher_kernel import robust_weights


class Residuals(NamedTuple):
    """One kind of evidence: values that should be zero, their Jacobian, dense or sparse, and their deviations.

    With `shares`, they are distances from surfaces, and may be outliers. Those are as the matcher takes them.
    """

    jacobian: Any
    values: Floats
    sigmas: Floats | float
    shares: tuple[float, float] | None = None


def gauss_newton_step(evidence: Iterable[Residuals]) -> Floats:
    information, gradient = np.zeros(()), np.zeros(())
    for jacobian, values, sigmas, shares in evidence:
        variances = np.square(sigmas) + np.zeros(len(values))
        weights = 1 / variances if shares is None else robust_weights(values, variances, shares)
        weighted = sparse.csr_matrix(jacobian).T @ sparse.diags(weights)
        information = information + (weighted @ sparse.csr_matrix(jacobian)).toarray()
        gradient = gradient - weighted @ values
    return np.linalg.solve(information, gradient).astype(float)
