"""Guesses at how two submaps lie to each other, for the matcher to start from.

As in Bosse and Zlot (2008), histograms of the surfaces' directions give the headings. For each, a cross-correlation
of the surfaces gives the shifts.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import fft, ndimage

from estimator_nodes.arrays import Array, Floats
from estimator_nodes.geometry.pose import Pose, wrap
from estimator_nodes.mapping.submaps import RADIUS
from estimator_nodes.registration.surfels import moved

GATE = 4.0  # deviations
_CELL = 0.25  # m
_SIZE = round(4 * RADIUS / _CELL)
_HEADINGS, _SHIFTS, _GUESSES = 3, 5, 8
_MIN_SHARE = 0.5  # of the best guess's correlation


def direction_histogram(lines: Floats) -> Floats:
    """By degree."""
    degrees = np.rint(np.degrees(np.arctan2(lines[:, 3], lines[:, 2]))).astype(int) % 360
    return ndimage.gaussian_filter1d(np.bincount(degrees, minlength=360).astype(float), 2, mode="wrap")


def propose(target: Floats, source: Floats, prior: Pose, covariance: Floats) -> list[Pose]:
    """Poses of the source's lines in the target's frame, within the gate about the prior."""
    spectrum, found = fft.fft2(_image(target)), []
    steps = fft.fftfreq(_SIZE, 1 / _SIZE) * _CELL
    inverse = np.linalg.inv(covariance[:2, :2] + _CELL**2 / 4 * np.eye(2))
    x, y = steps[None] - prior.x, steps[:, None] - prior.y
    inside = inverse[0, 0] * x * x + 2 * inverse[0, 1] * x * y + inverse[1, 1] * y * y < GATE**2
    for yaw in _headings(target, source, prior.yaw, GATE * math.sqrt(covariance[2, 2])):
        turned = fft.fft2(_image(moved(source, Pose(yaw=yaw))))
        scores = ndimage.uniform_filter(fft.ifft2(spectrum * turned.conj()).real, 2, mode="wrap") * inside
        rows, columns = np.nonzero((scores > 0) & (scores == ndimage.maximum_filter(scores, 5, mode="wrap")))
        peaks = zip(scores[rows, columns].tolist(), steps[columns] - _CELL / 2, steps[rows] - _CELL / 2, strict=True)
        found += [(score, Pose(x, y, yaw)) for score, x, y in sorted(peaks, reverse=True)[:_SHIFTS]]
    found.sort(reverse=True)
    return [pose for score, pose in found[:_GUESSES] if score > _MIN_SHARE * found[0][0]]


def _headings(target: Floats, source: Floats, prior: float, reach: float) -> list[float]:
    spectra = [fft.rfft(np.sqrt(direction_histogram(lines))) for lines in (target, source)]
    scores, yaws = fft.irfft(spectra[0] * spectra[1].conj()), np.radians(np.arange(360))
    is_peak = (scores == ndimage.maximum_filter1d(scores, 7, mode="wrap")) & (np.abs(wrap(yaws - prior)) < reach + 0.02)
    return yaws[is_peak][np.argsort(-scores[is_peak])[:_HEADINGS]].tolist() or [prior]


def _image(lines: Floats) -> Array:
    """Each cell holds its mean normal, so that only surfaces that face the same way add up."""
    image = np.zeros((_SIZE, _SIZE), np.complex64)
    cells = np.floor(lines[:, :2] / _CELL).astype(int) % _SIZE
    np.add.at(image, (cells[:, 1], cells[:, 0]), lines[:, 2] + 1j * lines[:, 3])
    return image / np.maximum(np.abs(image), 1)
