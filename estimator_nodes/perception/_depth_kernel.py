"""Fast Sampling Plane Filtering. It reads the image where it lies, with no copy.

`rays` holds x / z and y / z of each pixel, and NaN for one that must not be used. It is empty for a pinhole camera.
"""

import cython
from cython.cimports.libc.math import fabs, sqrt

Pixel = cython.fused_type(cython.ushort, cython.float)
Camera = cython.struct(fx=cython.double, fy=cython.double, cx=cython.double, cy=cython.double, unit=cython.double)
# Table I of the paper, and the noise of a reading at 1 m, which grows with the square of the depth.
Settings = cython.struct(
    neighbourhoods=cython.int,
    samples=cython.int,
    neighbourhood=cython.int,
    plane_size=cython.double,
    max_error=cython.double,
    inlier_fraction=cython.double,
    noise=cython.double,
    max_depth=cython.double,
)
Plane = cython.struct(x=cython.double, y=cython.double, z=cython.double, offset=cython.double)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _random(state: cython.p_ulonglong) -> cython.ulonglong:
    """Marsaglia's xorshift."""
    state[0] ^= state[0] << 13
    state[0] ^= state[0] >> 7
    state[0] ^= state[0] << 17
    return state[0]


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _below(bits: cython.ulonglong, count: cython.int) -> cython.int:
    return cython.cast(cython.int, ((bits & 0xFFFFFF) * count) >> 24)


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _fit(points: cython.double[:, ::1], count: cython.int, plane: Plane, error: cython.double) -> Plane:
    """The least-squares plane through the points within the error of the given one, facing the camera."""
    i: cython.int
    n = x = y = z = xx = xy = xz = yy = yz = zz = 0.0
    for i in range(count):
        a, b, c = points[i, 0], points[i, 1], points[i, 2]
        if fabs(plane.x * a + plane.y * b + plane.z * c - plane.offset) < error:
            n, x, y, z = n + 1, x + a, y + b, z + c
            xx, xy, xz, yy, yz, zz = xx + a * a, xy + a * b, xz + a * c, yy + b * b, yz + b * c, zz + c * c
    if n < 3:
        return plane
    x, y, z = x / n, y / n, z / n
    xx, yy, zz = xx / n - x * x + 1e-9, yy / n - y * y + 1e-9, zz / n - z * z + 1e-9
    xy, xz, yz = xy / n - x * y, xz / n - x * z, yz / n - y * z
    _: cython.int
    for _ in range(4):  # inverse iteration, by the adjugate, towards the direction of least spread
        a = (yy * zz - yz * yz) * plane.x + (xz * yz - xy * zz) * plane.y + (xy * yz - xz * yy) * plane.z
        b = (xz * yz - xy * zz) * plane.x + (xx * zz - xz * xz) * plane.y + (xy * xz - xx * yz) * plane.z
        c = (xy * yz - xz * yy) * plane.x + (xy * xz - xx * yz) * plane.y + (xx * yy - xy * xy) * plane.z
        length: cython.double = sqrt(a * a + b * b + c * c) + 1e-300
        if a * x + b * y + c * z > 0:
            length = -length
        plane.x, plane.y, plane.z = a / length, b / length, c / length
    plane.offset = plane.x * x + plane.y * y + plane.z * z
    return plane


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _through(p: cython.double[:, ::1]) -> Plane:
    """The plane through the first three points; all zero if they lie in a line."""
    ax, ay, az = p[1, 0] - p[0, 0], p[1, 1] - p[0, 1], p[1, 2] - p[0, 2]
    bx, by, bz = p[2, 0] - p[0, 0], p[2, 1] - p[0, 1], p[2, 2] - p[0, 2]
    x, y, z = ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx
    length: cython.double = sqrt(x * x + y * y + z * z)
    scale: cython.double = 1 / length if length > 1e-9 else 0.0
    return Plane(x * scale, y * scale, z * scale, (x * p[0, 0] + y * p[0, 1] + z * p[0, 2]) * scale)


def filter_planes(
    image: Pixel[:, :],
    camera: Camera,
    rays: cython.float[:, :, ::1],
    settings: Settings,
    seed: cython.ulonglong,
    samples: cython.double[:, ::1],
    planes: cython.double[:, ::1],
    outliers: cython.double[:, ::1],
) -> tuple[int, int]:
    """Fill rows of `planes` (point, normal, offset, the patch's RMS offset) and of `outliers`. Returns both counts."""
    state: cython.ulonglong = seed | 1
    height: cython.int = image.shape[0]
    width: cython.int = image.shape[1]
    per_fx, per_fy = 1 / camera.fx, 1 / camera.fy
    distorted: cython.bint = rays.shape[0] > 0
    found: cython.int = 0
    rejected: cython.int = 0
    _: cython.int
    i: cython.int
    k: cython.int
    row: cython.int
    row0: cython.int
    column0: cython.int
    column: cython.int
    with cython.nogil:
        for _ in range(settings.neighbourhoods):
            if found >= planes.shape[0]:
                break
            bits: cython.ulonglong = _random(cython.address(state))
            row0, column0 = _below(bits, height), _below(bits >> 32, width)
            row, column = row0, column0
            for i in range(3):
                z: cython.double = image[row, column] * camera.unit
                x: cython.double = (rays[row, column, 0] if distorted else (column - camera.cx) * per_fx) * z
                y: cython.double = (rays[row, column, 1] if distorted else (row - camera.cy) * per_fy) * z
                if not (0 < z <= settings.max_depth and x == x):
                    break
                samples[i, 0], samples[i, 1], samples[i, 2] = x, y, z
                bits = _random(cython.address(state))
                row = min(
                    max(row0 - settings.neighbourhood + _below(bits, 2 * settings.neighbourhood + 1), 0), height - 1
                )
                column = min(
                    max(column0 - settings.neighbourhood + _below(bits >> 32, 2 * settings.neighbourhood + 1), 0),
                    width - 1,
                )
            else:
                plane = _through(samples)
                if plane.offset == 0:
                    continue
                z = (samples[0, 2] + samples[1, 2] + samples[2, 2]) / 3
                error: cython.double = max(settings.max_error, 2 * settings.noise * z * z)
                # At the image's edge the window moves inwards. A clipped one would take a person for a plane.
                rows: cython.int = cython.cast(cython.int, min(settings.plane_size * camera.fy / z + 1, height))
                columns: cython.int = cython.cast(cython.int, min(settings.plane_size * camera.fx / z + 1, width))
                row0, column0 = (
                    min(max(row0 - rows // 2, 0), height - rows),
                    min(max(column0 - columns // 2, 0), width - columns),
                )
                count: cython.int = 0
                inliers: cython.int = 0
                for i in range(settings.samples):
                    bits = _random(cython.address(state))
                    row, column = row0 + _below(bits, rows), column0 + _below(bits >> 32, columns)
                    z = image[row, column] * camera.unit
                    x = (rays[row, column, 0] if distorted else (column - camera.cx) * per_fx) * z
                    y = (rays[row, column, 1] if distorted else (row - camera.cy) * per_fy) * z
                    samples[count, 0], samples[count, 1], samples[count, 2] = x, y, z
                    valid: cython.int = (z > 0) & (z <= settings.max_depth) & (x == x)
                    count += valid
                    inliers += valid & (fabs(plane.x * x + plane.y * y + plane.z * z - plane.offset) < error)
                    if i & 7 == 7 and inliers < 0.6 * settings.inlier_fraction * i - 1:  # hopeless
                        inliers = 0
                        break
                squares: cython.double = 0
                if inliers:
                    plane = _fit(samples, count, _fit(samples, count, plane, error), error)
                    inliers = 0
                    for i in range(count):
                        samples[i, 3] = (
                            plane.x * samples[i, 0] + plane.y * samples[i, 1] + plane.z * samples[i, 2] - plane.offset
                        )
                        if fabs(samples[i, 3]) < error:
                            inliers += 1
                            squares += samples[i, 3] ** 2
                accepted: cython.bint = inliers > settings.inlier_fraction * settings.samples
                for i in range(count if accepted or rejected < outliers.shape[0] else 0):
                    if accepted and fabs(samples[i, 3]) < error and found < planes.shape[0]:
                        for k in range(3):
                            planes[found, k] = samples[i, k]
                        planes[found, 3], planes[found, 4], planes[found, 5], planes[found, 6] = (
                            plane.x,
                            plane.y,
                            plane.z,
                            samples[i, 3],
                        )
                        planes[found, 7] = sqrt(squares / inliers)
                        found += 1
                    elif not accepted and rejected < outliers.shape[0]:
                        for k in range(3):
                            outliers[rejected, k] = samples[i, k]
                        rejected += 1
    return found, rejected
