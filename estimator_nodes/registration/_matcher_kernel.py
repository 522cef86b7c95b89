# cython: infer_types=True
"""The one scan matcher: point-to-line ICP (Censi 2008) with a Gaussian prior on the pose.

A residual is a sample's distance from its target's surface. Its noise is a mixture, which is also the robust kernel:
the sample lies on that surface, or on one that has been moved a little, or on something else. The gate comes from the
data, as in KISS-ICP (Vizzo et al. 2023): it starts as wide as the prior, whose noise is learned from earlier
corrections, and narrows with each Gauss-Newton step to the target's own deviation.
"""

from __future__ import annotations

import cython
import numpy as np
from cython.cimports.estimator_nodes.geometry._matrix_kernel import (
    add,
    cholesky,
    congruent,
    determinant,
    diagonal,
    dot,
    eigenvectors,
    from_array,
    inverse,
    outer,
    plus,
    product,
    times,
    to_array,
    transposed,
    vector,
)
from cython.cimports.estimator_nodes.registration._degeneracy_kernel import observable_part
from cython.cimports.estimator_nodes.registration._features_kernel import POST
from cython.cimports.libc.math import M_PI, cos, expf, fabs, log, logf, remainder, sin, sqrt, sqrtf

from estimator_nodes.arrays import Floats
from estimator_nodes.geometry.pose import Pose

MOVED = 0.25  # m by which a thing that was put back stands elsewhere
_MOVED2 = cython.declare(cython.double, MOVED**2)
_OUTLIER_RANGE = cython.declare(cython.double, 4.0)  # m over which readings of other things are spread
_BEARING_SIGMA = cython.declare(cython.double, 0.003)  # rad
_LEVER2 = cython.declare(cython.double, 4.0**2)  # m^2; a heading counts by what it does to a point this far away
_MAX_STEPS = cython.declare(cython.int, 12)
_new = tuple.__new__

# The chances that a sample is on its surface, on a moved one, and an outlier; and its residual's weight by them.
Mixture = cython.struct(on=cython.double, moved=cython.double, outlier=cython.double, precision=cython.double)


@cython.cclass
class Target:
    """What a scan is matched to. `sigma` is the error of its surfaces, and `depth` how far the true ones lie before
    them. `gain` is the measurements that a scan's effective measurement is worth against it."""

    @cython.cfunc
    @cython.exceptval(check=False)
    def nearest(self, query: cython.pointer(Query), gate: cython.double, found: cython.pointer(Surface)) -> cython.bint:
        """The nearest surface that could be the query's. It need not be sought further than `gate` metres."""
        return False

    @cython.cfunc
    @cython.exceptval(check=False)
    def pair(
        self,
        scan: Features,
        index: cython.int,
        pose: Vector,
        c: cython.double,
        s: cython.double,
        gate: cython.double,
        found: cython.pointer(Surface),
    ) -> cython.bint:
        """`nearest` for a sample, in the base frame, and with the surface's place given as the sample's offset."""
        sample = cython.address(scan.samples[index])
        nx, ny = sample.normal_x, sample.normal_y
        has_normal: cython.bint = nx != 0 or ny != 0
        if not has_normal:
            nx, ny = (scan.origin_x - sample.x) / sample.range, (scan.origin_y - sample.y) / sample.range
        x, y = pose.at[0] + c * sample.x - s * sample.y, pose.at[1] + s * sample.x + c * sample.y
        query = Query(x, y, c * nx - s * ny, s * nx + c * ny, has_normal, sample.shape == POST)
        if not self.nearest(cython.address(query), gate, found):
            return False
        x, y, nx, ny = x - found.x, y - found.y, found.normal_x, found.normal_y
        found.x, found.y, found.normal_x, found.normal_y = (
            c * x + s * y,
            c * y - s * x,
            c * nx + s * ny,
            c * ny - s * nx,
        )
        return True

    @cython.cfunc
    @cython.exceptval(check=False)
    def variance(self, scan: Features, index: cython.int) -> cython.double:
        """Of a sample that lies on its surface."""
        bearing2 = _BEARING_SIGMA**2 + (scan.cone / 4) ** 2
        return self.sigma**2 + scan.sigma**2 / 2 + bearing2 * scan.samples[index].range ** 2


@cython.cclass
class Match:
    """The mode of the prior times a scan's likelihood, and that likelihood as a quadratic around the prior's mean.

    `score` is the scan's log likelihood over that of outliers alone, at `pose`. `log_likelihood` is the same
    integrated over the prior, by Laplace's method. `strain` is the squared Mahalanobis length of the correction.

    In effective measurements: `paired` have a surface, `inliers` lie on it, and `displaced` just off it. `peak` is the
    score of a typical inlier. `offset` sums the inliers' residuals. `segments` are the separate things that fit, of
    which `fixed_segments` are not marked as movable.
    """

    @staticmethod
    def of(pose: Pose, information: Floats) -> Match:
        """A measurement of the pose from elsewhere."""
        out: Match = Match.__new__(Match)
        out.start, out.hessian = vector(pose[0], pose[1], pose[2]), from_array(information)
        return out

    @property
    def pose(self) -> Pose:
        at = add(self.start, 1, self.shift)
        return _new(Pose, (at.at[0], at.at[1], remainder(at.at[2], 2 * M_PI)))

    @property
    def covariance(self) -> Floats:
        return to_array(congruent(plus(self.shear, 1, diagonal(1, 1, 1)), self._posterior()))

    @property
    def information(self) -> Floats:
        return to_array(self.hessian)

    def with_common_error(self, variance: cython.double) -> Match:
        """As if all surfaces were shifted together, by this variance along each axis, and turned alike."""
        error = diagonal(variance, variance, variance / _LEVER2)
        kept = inverse(plus(diagonal(1, 1, 1), 1, product(self.hessian, error)))
        return self._with(product(kept, self.hessian), times(kept, self.gradient))

    def tempered(self, novelty: cython.double, at_once: cython.double) -> Match:
        """The part that is new, for a target whose error is the same as at the last match.

        That is the share `novelty`. But in a direction in which the prior is much wider than this match, it cannot
        hold that error yet. There the precision may rise to the share `at_once` of the match's own.
        """
        root = cholesky(self.prior)
        ratios = cython.declare(Vector)
        axes = eigenvectors(congruent(transposed(root), self.hessian), cython.address(ratios))
        kept = diagonal(0, 0, 0)
        for k in range(3):
            axis = vector(axes.at[k][0], axes.at[k][1], axes.at[k][2])
            kept = plus(kept, max(novelty, at_once - 1 / max(ratios.at[k], 1e-9)), outer(axis, axis))
        kept = product(product(inverse(transposed(root)), kept), transposed(root))
        return self._with(product(kept, self.hessian), times(kept, self.gradient))

    @cython.cfunc
    def _with(self, hessian: Matrix, gradient: Vector) -> Match:
        out: Match = Match.__new__(Match)
        out.start, out.prior, out.shear, out.gradient = self.start, self.prior, self.shear, gradient
        out.degenerate = self.degenerate
        out.hessian = plus(hessian, 0.5, plus(transposed(hessian), -1, hessian))
        out.shift = times(out._posterior(), gradient)
        return out

    @cython.cfunc
    @cython.exceptval(check=False)
    def _posterior(self) -> Matrix:
        out = product(inverse(plus(diagonal(1, 1, 1), 1, product(self.prior, self.hessian))), self.prior)
        return plus(out, 0.5, plus(transposed(out), -1, out))

    @cython.cfunc
    @cython.exceptval(check=False)
    def _linearize(
        self,
        target: Target,
        scan: Features,
        on: cython.double,
        moved: cython.double,
        blur: Matrix,
        out: cython.pointer(Residual),
    ) -> cython.int:
        """A residual for each sample that has a surface, and two for a post. `on` and `moved` are the odds of each
        against an outlier, and `blur` is the covariance by which the pose may still be off."""
        pose, spread = add(self.start, 1, self.shift), _spread(blur)
        c, s, gate = cos(pose.at[2]), sin(pose.at[2]), 2.5 * sqrt(spread)
        surface = cython.declare(Surface)
        count: cython.int = 0
        segment: cython.int = -1
        nx: cython.double
        ny: cython.double
        mx: cython.double
        my: cython.double
        in_segment = fixed_in_segment = 0.0
        self.score = self.inliers = self.displaced = self.paired = self.offset = 0
        self.segments = self.fixed_segments = 0
        for index in range(scan.count):
            if not target.pair(scan, index, pose, c, s, gate, cython.address(surface)):
                continue
            sample = cython.address(scan.samples[index])
            nx, ny, mx, my = sample.normal_x, sample.normal_y, surface.normal_x, surface.normal_y
            has_normal: cython.bint = nx != 0 or ny != 0
            on_line: cython.bint = mx != 0 or my != 0
            if not has_normal:
                length = sqrt((surface.x + 1e-12) ** 2 + surface.y**2)
                nx, ny = (mx, my) if on_line else ((surface.x + 1e-12) / length, surface.y / length)
            if not on_line:
                mx, my = nx, ny
            shows_shape: cython.double = has_normal or on_line or sample.shape == POST or scan.cone > 0
            jacobian = _jacobian(sample, c, s, nx, ny)
            across = nx * surface.x + ny * surface.y - (target.depth if has_normal or on_line else 0.0)
            square = across**2 + max(fabs(nx * surface.y - ny * surface.x) - surface.half_length, 0.0) ** 2
            variance = target.variance(scan, index) + (dot(jacobian, times(blur, jacobian)) if spread else 0.0)
            if surface.movable:
                mixture = _mixture(square, variance, 0, on + moved)
            else:
                mixture = _mixture(square, variance, on, moved)
            if not sample.moving:
                weight = target.gain * sample.weight * mixture.precision
                out[count].sample, out[count].value, out[count].weight = index, across, weight
                out[count].jacobian = jacobian
                vouches: cython.double = shows_shape if spread or surface.movable or mixture.on > mixture.moved else 0
                out[count].witness = _jacobian(sample, c, s, vouches * mx, vouches * my)
                count += 1
                if sample.shape == POST and not on_line:
                    out[count].sample, out[count].value, out[count].weight = index, 0, weight
                    out[count].jacobian = _jacobian(sample, c, s, -ny, nx)
                    out[count].witness = _jacobian(sample, c, s, -vouches * ny, vouches * nx)
                    count += 1
            if not spread:
                inlier = sample.weight * mixture.on
                self.score -= sample.weight * logf(mixture.outlier)
                self.paired += sample.weight
                self.inliers += inlier
                self.displaced += sample.weight * mixture.moved
                self.offset += inlier * across * has_normal
                if sample.segment != segment:
                    segment, in_segment, fixed_in_segment = sample.segment, 0.0, 0.0
                fits = shows_shape * (sample.weight * mixture.moved if surface.movable else inlier)
                self.segments += _things(in_segment + fits) - _things(in_segment)
                self.fixed_segments += _things(fixed_in_segment + shows_shape * inlier) - _things(fixed_in_segment)
                in_segment, fixed_in_segment = in_segment + fits, fixed_in_segment + shows_shape * inlier
        return count


def match(
    target: Target, scan: Features, pose: Pose, covariance: Floats, shares: tuple, guess: tuple | None = None
) -> Match:
    """`pose` and `covariance` are the prior. `shares` are those of the samples that are expected to lie on their
    surfaces, and just off them. A `guess` is a pose with a covariance, from which to climb to the mode nearest it."""
    out: Match = Match.__new__(Match)
    out.start, out.prior = vector(pose[0], pose[1], pose[2]), from_array(covariance)
    blur = out.prior
    if guess is not None:
        out.shift, blur = add(vector(guess[0][0], guess[0][1], guess[0][2]), -1, out.start), from_array(guess[1])
    on, moved = _odds(shares[0], shares[1])
    sharp = target.sigma**2 + scan.sigma**2 / 2
    residuals = cython.declare(Residual[256])  # two for each sample, at most
    if _spread(blur) < sharp:
        blur = diagonal(0, 0, 0)
    for step in range(_MAX_STEPS):
        count = out._linearize(target, scan, on, moved, blur, residuals)
        equations = observable_part(residuals, count, out.prior)
        out.hessian, out.shear, out.degenerate = equations.information, equations.shear, equations.degenerate
        out.gradient = add(equations.gradient, 1, times(out.hessian, out.shift))
        shift = times(out._posterior(), out.gradient)
        change, out.shift = add(shift, -1, out.shift), shift
        if not _spread(blur) and _spread(outer(change, change)) < 0.2 * sharp:
            break
        blur = plus(blur, -0.75 if _spread(blur) > 4 * sharp and step < _MAX_STEPS - 3 else -1, blur)
    out.strain = dot(out.shift, add(out.gradient, -1, times(out.hessian, out.shift)))
    narrowing = determinant(plus(diagonal(1, 1, 1), 1, product(out.prior, out.hessian)))
    out.log_likelihood = out.score - (out.strain + log(narrowing)) / 2
    out.peak = log(1 + on / sqrt(sharp)) - 0.5
    return out


def residuals(target: Target, scan: Features, pose: Pose, shares: tuple) -> tuple:
    """For more unknowns than the pose: each residual's sample, its Jacobian, its value and its weight."""
    at: Match = Match.__new__(Match)
    at.start = vector(pose[0], pose[1], pose[2])
    found = cython.declare(Residual[256])
    on, moved = _odds(shares[0], shares[1])
    array = np.empty((at._linearize(target, scan, on, moved, diagonal(0, 0, 0), found), 7))
    rows: cython.double[:, ::1] = array
    for i in range(rows.shape[0]):
        rows[i, 0], rows[i, 1] = scan.samples[found[i].sample].x, scan.samples[found[i].sample].y
        rows[i, 2], rows[i, 3], rows[i, 4] = found[i].jacobian.at[0], found[i].jacobian.at[1], found[i].jacobian.at[2]
        rows[i, 5], rows[i, 6] = found[i].value, found[i].weight
    return array[:, :2], array[:, 2:5], array[:, 5], array[:, 6]


def robust_weights(values: cython.double[:], variances: cython.double[:], shares: tuple) -> Floats:
    """The weight of each residual in a Gauss-Newton step."""
    array = np.empty(values.shape[0])
    out: cython.double[::1] = array
    on, moved = _odds(shares[0], shares[1])
    for i in range(values.shape[0]):
        out[i] = _mixture(values[i] ** 2, variances[i], on, moved).precision
    return array


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _mixture(square: cython.double, variance: cython.double, on: cython.double, moved: cython.double) -> Mixture:
    """The noise model of a squared residual. `on` and `moved` are the odds of each against an outlier."""
    narrow, wide = 1 / variance, 1 / (variance + _MOVED2)
    on, moved = on * _density(square, narrow), moved * _density(square, wide)
    share = 1 / (1 + on + moved)
    return Mixture(on * share, moved * share, share, (on * narrow + moved * wide) * share)


@cython.cfunc
@cython.exceptval(check=False)
def _odds(on: cython.double, moved: cython.double) -> tuple[cython.double, cython.double]:
    scale = _OUTLIER_RANGE / sqrt(2 * M_PI) / (1 - on - moved)
    return scale * on, scale * moved


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _spread(covariance: Matrix) -> cython.double:
    """The variance of a typical point of a scan, from a pose with this covariance."""
    return covariance.at[0][0] + covariance.at[1][1] + _LEVER2 * covariance.at[2][2]


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _density(square: cython.double, precision: cython.double) -> cython.double:
    """A Gaussian's, times the root of 2 pi."""
    return sqrtf(precision) * expf(-0.5 * square * precision) if square * precision < 40 else 0.0


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _things(weight: cython.double) -> cython.double:
    """How many things a segment of this weight is. Nothing longer than about 6 m is moved as one."""
    return min(2 * weight, 1.0) + max(weight - 10, 0.0)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _jacobian(
    sample: cython.pointer(Sample), c: cython.double, s: cython.double, nx: cython.double, ny: cython.double
) -> Vector:
    """Of the sample's distance along a normal in the base frame, by the pose."""
    out = cython.declare(Vector)
    out.at[0], out.at[1], out.at[2] = c * nx - s * ny, s * nx + c * ny, sample.x * ny - sample.y * nx
    return out
