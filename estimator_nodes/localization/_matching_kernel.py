"""The likelihood of points against a map, with its gradient and information, for many poses.

Each function writes a row of `out` for each pose: the log likelihood, its gradient (x, y, yaw), the upper
triangle of the Gauss-Newton information (xx, xy, xyaw, yy, yyaw, yawyaw), and the weighted sums of 1, of the
signed distances and of their squares.
"""

import cython
from cython.cimports.libc.math import atan2, cos, fabs, sin, sqrt

# sigma2, bearing2: variances of a point and of its bearing. weight: the paper's 1 / f.
# short, beyond: the most that a point costs, in nats, when it lies before or behind its surface.
# gate: cosine of the largest angle between normals. depth: how far the true surfaces lie before the map's.
Model = cython.struct(
    sigma2=cython.double,
    weight=cython.double,
    short=cython.double,
    beyond=cython.double,
    gate=cython.double,
    depth=cython.double,
    bearing2=cython.double,
)
Sums = cython.struct(
    cost=cython.double,
    x=cython.double,
    y=cython.double,
    t=cython.double,
    xx=cython.double,
    xy=cython.double,
    xt=cython.double,
    yy=cython.double,
    yt=cython.double,
    tt=cython.double,
    count=cython.double,
    offset=cython.double,
    square=cython.double,
)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _add(
    sums: cython.pointer(Sums),
    distance: cython.double,
    nx: cython.double,
    ny: cython.double,
    lever: cython.double,
    variance: cython.double,
    ceiling: cython.double,
) -> cython.void:
    """Add a Geman-McClure term: Gaussian for a small distance, and never dearer than `ceiling`."""
    scale: cython.double = 2 * variance * ceiling
    inverse: cython.double = 1 / (scale + distance * distance)
    weight: cython.double = 2 * ceiling * scale * inverse * inverse
    sums.cost += ceiling * distance * distance * inverse
    sums.x += weight * distance * nx
    sums.y += weight * distance * ny
    sums.t += weight * distance * lever
    sums.xx += weight * nx * nx
    sums.xy += weight * nx * ny
    sums.xt += weight * nx * lever
    sums.yy += weight * ny * ny
    sums.yt += weight * ny * lever
    sums.tt += weight * lever * lever
    sums.count += weight
    sums.offset += weight * distance
    sums.square += weight * distance * distance


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _store(sums: Sums, weight: cython.double, out: cython.p_double) -> cython.void:
    out[0], out[1], out[2], out[3] = -weight * sums.cost, -weight * sums.x, -weight * sums.y, -weight * sums.t
    out[4], out[5], out[6] = weight * sums.xx, weight * sums.xy, weight * sums.xt
    out[7], out[8], out[9] = weight * sums.yy, weight * sums.yt, weight * sums.tt
    out[10], out[11], out[12] = sums.count, sums.offset, sums.square


def match_grid(
    poses: cython.double[:, ::1],
    blur: cython.double[:, ::1],
    points: cython.double[:, ::1],
    sensor: tuple[cython.double, cython.double],
    model: Model,
    nearest: cython.int[:, ::1],
    pieces: cython.double[:, ::1],
    frame: tuple[cython.double, cython.double, cython.double, cython.double],
    out: cython.double[:, ::1],
) -> None:
    """Match each point to the nearest piece of surface. `frame` is the grid's origin and resolution."""
    grid_c, grid_s = cos(frame[2]), sin(frame[2])
    cell: cython.double = frame[3]
    per_metre: cython.double = 1 / cell
    i: cython.Py_ssize_t
    j: cython.Py_ssize_t
    sums: Sums
    with cython.nogil:
        for i in range(poses.shape[0]):
            c, s = cos(poses[i, 2] - frame[2]), sin(poses[i, 2] - frame[2])
            x0: cython.double = grid_c * (poses[i, 0] - frame[0]) + grid_s * (poses[i, 1] - frame[1])
            y0: cython.double = grid_c * (poses[i, 1] - frame[1]) - grid_s * (poses[i, 0] - frame[0])
            sensor_x, sensor_y = c * sensor[0] - s * sensor[1], s * sensor[0] + c * sensor[1]
            sums = Sums(0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0)
            for j in range(points.shape[0]):
                px, py = c * points[j, 0] - s * points[j, 1], s * points[j, 0] + c * points[j, 1]
                column, row = (x0 + px) * per_metre, (y0 + py) * per_metre
                k: cython.int = -1
                if 0 <= column < nearest.shape[1] and 0 <= row < nearest.shape[0]:
                    k = nearest[cython.cast(cython.Py_ssize_t, row), cython.cast(cython.Py_ssize_t, column)]
                if k < 0:
                    sums.cost += model.beyond
                    continue
                ex, ey = column - pieces[k, 0], row - pieces[k, 1]
                nx, ny = pieces[k, 2], pieces[k, 3]
                distance: cython.double = nx * ex + ny * ey
                along: cython.double = nx * ey - ny * ex
                is_line: cython.bint = pieces[k, 4] > 0
                if is_line:
                    facing: cython.double = (c * nx + s * ny) * points[j, 2] + (c * ny - s * nx) * points[j, 3]
                    if facing != 0 and fabs(facing) < model.gate:
                        sums.cost += model.short
                        continue
                    if facing * pieces[k, 5] < 0:  # the far face of a wall
                        sums.cost += model.beyond
                        continue
                if not is_line or fabs(along) > pieces[k, 4]:  # the nearest point is an end of the piece
                    along = pieces[k, 4] if along > 0 else -pieces[k, 4]
                    ex, ey = ex + along * ny, ey - along * nx
                    distance = sqrt(ex * ex + ey * ey) + 1e-12
                    nx, ny = ex / distance, ey / distance
                if nx * (px - sensor_x) + ny * (py - sensor_y) > 0:  # let the normal face the sensor
                    nx, ny, distance = -nx, -ny, -distance
                distance = distance * cell - model.depth
                variance: cython.double = (
                    model.sigma2 + blur[i, 0] + (blur[i, 1] + model.bearing2) * (px * px + py * py)
                )
                ceiling: cython.double = model.short if distance > 0 else model.beyond
                _add(
                    cython.address(sums),
                    distance,
                    grid_c * nx - grid_s * ny,
                    grid_s * nx + grid_c * ny,
                    px * ny - py * nx,
                    variance,
                    ceiling,
                )
            _store(sums, model.weight, cython.address(out[i, 0]))


def match_lines(
    poses: cython.double[:, ::1],
    blur: cython.double[:, ::1],
    chosen: cython.Py_ssize_t[::1],
    points: cython.double[:, ::1],
    model: Model,
    viewpoint: tuple[cython.double, cython.double],
    starts: cython.double[::1],
    lines: cython.double[:, ::1],
    out: cython.double[:, ::1],
) -> None:
    """For the chosen poses, match each point to the scene line on its ray, by perpendicular distance.

    The scene's sectors begin at the bearings `starts`. Each has a line (normal x, normal y, offset) whose normal
    faces the viewpoint, or zeros where nothing is seen.
    """
    m: cython.Py_ssize_t
    j: cython.Py_ssize_t
    k: cython.Py_ssize_t = 0
    sums: Sums
    with cython.nogil:
        for m in range(chosen.shape[0]):
            i: cython.Py_ssize_t = chosen[m]
            c, s = cos(poses[i, 2]), sin(poses[i, 2])
            sums = Sums(0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0)
            for j in range(points.shape[0]):
                px, py = c * points[j, 0] - s * points[j, 1], s * points[j, 0] + c * points[j, 1]
                x, y = poses[i, 0] + px, poses[i, 1] + py
                bearing: cython.double = atan2(y - viewpoint[1], x - viewpoint[0])
                while k > 0 and bearing < starts[k]:  # points come in order, so the walk is short
                    k -= 1
                while k + 1 < starts.shape[0] and bearing >= starts[k + 1]:
                    k += 1
                nx, ny = lines[k, 0], lines[k, 1]
                distance: cython.double = nx * x + ny * y - lines[k, 2]
                ceiling: cython.double = model.short if distance >= 0 else model.beyond
                facing: cython.double = (c * nx + s * ny) * points[j, 2] + (c * ny - s * nx) * points[j, 3]
                if (nx == 0 and ny == 0) or (facing != 0 and facing < model.gate):
                    sums.cost += ceiling
                    continue
                variance: cython.double = (
                    model.sigma2 + blur[i, 0] + (blur[i, 1] + model.bearing2) * (px * px + py * py)
                )
                _add(cython.address(sums), distance, nx, ny, px * ny - py * nx, variance, ceiling)
            _store(sums, model.weight, cython.address(out[i, 0]))
