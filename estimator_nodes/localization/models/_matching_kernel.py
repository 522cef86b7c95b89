# distutils: extra_compile_args = -fassociative-math -fno-signed-zeros
"""The likelihood of points against a map, with its gradient and information, for many poses.

Each function adds to a row of `out` for each pose: the log likelihood, its gradient (x, y, yaw), the upper
triangle of the Gauss-Newton information (xx, xy, xyaw, yy, yyaw, yawyaw), and the weighted sums of 1, of the
signed distances and of their squares.

Points go through in blocks of single precision. Only looking up the map is scalar; the other loops have no branch,
so that the compiler vectorizes them. The flags above let it reorder their sums. A bare literal would be a double,
and without infer_types so would a variable with no declared type.
"""

from collections.abc import Callable

import cython
import numpy as np
from cython.cimports.libc.math import copysignf, cos, fabsf, floor, sin, sqrtf
from cython.cimports.libc.string import memcpy, memset

from estimator_nodes.arrays import Array

# sigma2, bearing2: variances of a point and of its bearing. weight: the paper's 1 / f.
# before, beyond: the most that a point costs, in nats, when it lies before or behind its surface.
# gate: cosine of the largest angle between normals. depth: how far the true surfaces lie before the map's.
Model = cython.struct(
    sigma2=cython.float,
    bearing2=cython.float,
    weight=cython.float,
    before=cython.float,
    beyond=cython.float,
    gate=cython.float,
    depth=cython.float,
)
Block = cython.struct(
    count=cython.int,
    x=cython.float[128],  # the points and their normals, in the base frame
    y=cython.float[128],
    normal_x=cython.float[128],
    normal_y=cython.float[128],
    index=cython.int[128],  # what the map holds for each
    bearing=cython.float[128],
    found=cython.float[512],
    side=cython.float[128],
    distance=cython.float[128],  # from its surface, the direction in which that grows, and the most that it costs
    nx=cython.float[128],
    ny=cython.float[128],
    ceiling=cython.float[128],
)
_UNMATCHED = cython.declare(cython.float, 1e5)  # m; a distance that costs the whole ceiling


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _load(block: cython.pointer(Block), points: cython.double[:, ::1], first: cython.Py_ssize_t) -> cython.void:
    j: cython.int
    block.count = min(128, points.shape[0] - first)
    for j in range(block.count):
        block.x[j], block.y[j] = points[first + j, 0], points[first + j, 1]
        block.normal_x[j], block.normal_y[j] = points[first + j, 2], points[first + j, 3]


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
@cython.infer_types(True)
def _add_terms(
    block: cython.pointer(Block),
    model: Model,
    blur: cython.p_double,
    c: cython.double,
    s: cython.double,
    out: cython.p_double,
) -> cython.void:
    """Geman-McClure terms: Gaussian for a small distance, and never dearer than the ceiling.

    They are summed in the base frame, and then turned by the heading, whose cosine and sine are given.
    """
    near: cython.float = 2 * (model.sigma2 + blur[0])
    far: cython.float = 2 * (model.bearing2 + blur[1])
    one: cython.float = 1
    sums = cython.declare(cython.float[13])
    j: cython.int
    memset(sums, 0, 13 * 4)
    for j in range(block.count):
        x, y, nx, ny = block.x[j], block.y[j], block.nx[j], block.ny[j]
        distance, ceiling = block.distance[j], block.ceiling[j]
        lever: cython.float = x * ny - y * nx
        scale: cython.float = (near + far * (x * x + y * y)) * ceiling
        inverse: cython.float = one / (scale + distance * distance)
        weight: cython.float = (ceiling + ceiling) * scale * inverse * inverse
        pull: cython.float = weight * distance
        sums[0] += ceiling * distance * distance * inverse
        sums[1] += pull * nx
        sums[2] += pull * ny
        sums[3] += pull * lever
        sums[4] += weight * nx * nx
        sums[5] += weight * nx * ny
        sums[6] += weight * nx * lever
        sums[7] += weight * ny * ny
        sums[8] += weight * ny * lever
        sums[9] += weight * lever * lever
        sums[10] += weight
        sums[11] += pull
        sums[12] += pull * distance
    share: cython.double = model.weight
    out[0] -= share * sums[0]
    out[1] -= share * (c * sums[1] - s * sums[2])
    out[2] -= share * (s * sums[1] + c * sums[2])
    out[3] -= share * sums[3]
    out[4] += share * (c * c * sums[4] - 2 * c * s * sums[5] + s * s * sums[7])
    out[5] += share * (c * s * (sums[4] - sums[7]) + (c * c - s * s) * sums[5])
    out[6] += share * (c * sums[6] - s * sums[8])
    out[7] += share * (s * s * sums[4] + 2 * c * s * sums[5] + c * c * sums[7])
    out[8] += share * (s * sums[6] + c * sums[8])
    out[9] += share * sums[9]
    for j in range(10, 13):
        out[j] += sums[j]


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
@cython.infer_types(True)
def _find_pieces(
    block: cython.pointer(Block), at: cython.p_float, nearest: cython.int[:, ::1], pieces: cython.float[:, ::1]
) -> cython.void:
    """`at` is the base's column and row, and its heading's cosine and sine in cells for each metre."""
    x0, y0, c, s = at[0], at[1], at[2], at[3]
    width: cython.float = nearest.shape[1]
    height: cython.float = nearest.shape[0]
    stride: cython.int = nearest.shape[1]
    cells: cython.p_int = cython.address(nearest[0, 0])
    rows: cython.p_float = cython.address(pieces[0, 0])
    j: cython.int
    for j in range(block.count):
        column, row = x0 + c * block.x[j] - s * block.y[j], y0 + s * block.x[j] + c * block.y[j]
        inside: cython.int = (column >= 0) & (column < width) & (row >= 0) & (row < height)
        block.index[j] = cython.cast(cython.int, row) * stride + cython.cast(cython.int, column) if inside else -1
    for j in range(block.count):
        k: cython.Py_ssize_t = cells[block.index[j]] if block.index[j] >= 0 else -1
        block.index[j] = k
        piece: cython.p_float = rows + 5 * max(k, 0)
        memcpy(cython.address(block.found[4 * j]), piece, 16)
        block.side[j] = piece[4]


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
@cython.infer_types(True)
def _measure_pieces(
    block: cython.pointer(Block),
    at: cython.p_float,
    cell: cython.float,
    sensor_x: cython.float,
    sensor_y: cython.float,
    model: Model,
) -> cython.void:
    x0, y0, c, s = at[0], at[1], at[2] * cell, at[3] * cell
    zero: cython.float = 0
    tiny: cython.float = 1e-14
    one: cython.float = 1
    unmatched: cython.float = _UNMATCHED
    j: cython.int
    for j in range(block.count):
        dx, dy = (block.found[4 * j] - x0) * cell, (block.found[4 * j + 1] - y0) * cell
        ex, ey = block.x[j] - (c * dx + s * dy), block.y[j] - (c * dy - s * dx)
        nx = c * block.found[4 * j + 2] + s * block.found[4 * j + 3]
        ny = c * block.found[4 * j + 3] - s * block.found[4 * j + 2]
        facing: cython.float = nx * block.normal_x[j] + ny * block.normal_y[j]
        askew: cython.int = (facing != 0) & (fabsf(facing) < model.gate) & (block.index[j] >= 0)
        no_match: cython.int = askew | (facing * block.side[j] < 0) | (block.index[j] < 0)  # or a wall's far face
        is_clutter: cython.int = nx * nx + ny * ny == 0  # then the point's own normal says how the surface runs
        nx = block.normal_x[j] if is_clutter else nx
        ny = block.normal_y[j] if is_clutter else ny
        along: cython.float = nx * ey - ny * ex
        on_line: cython.int = (fabsf(along) <= cell) & (nx * nx + ny * ny > 0)
        across: cython.float = nx * ex + ny * ey
        along = copysignf(cell, along)  # otherwise an end of the piece is nearest, and clutter has no length
        ex, ey = ex + along * ny, ey - along * nx
        length: cython.float = sqrtf(ex * ex + ey * ey + tiny)
        inverse: cython.float = one / length
        nx = nx if on_line else ex * inverse
        ny = ny if on_line else ey * inverse
        # Let the normal face the sensor. Far along a rough wall only the point's normal can tell, and a wrong sign
        # there would drag the robot back.
        towards: cython.float = nx * block.normal_x[j] + ny * block.normal_y[j]
        to_sensor: cython.float = nx * (sensor_x - block.x[j]) + ny * (sensor_y - block.y[j])
        towards = copysignf(one, towards if towards != 0 else to_sensor)
        distance: cython.float = towards * (across if on_line else length) - model.depth
        distance = (unmatched if askew else -unmatched) if no_match else distance
        towards = zero if no_match else towards
        block.distance[j], block.nx[j], block.ny[j] = distance, towards * nx, towards * ny
        block.ceiling[j] = model.before if distance > 0 else model.beyond


@cython.cfunc
def _model_from(values: tuple) -> Model:
    return Model(values[0], values[1], values[2], values[3], values[4], values[5], values[6])


def match_grid(
    poses: cython.double[:, ::1],
    blur: cython.double[:, ::1],
    points: cython.double[:, ::1],
    sensor: tuple[cython.double, cython.double],
    values: tuple,
    nearest: cython.int[:, ::1],
    pieces: cython.float[:, ::1],
    frame: tuple[cython.double, cython.double, cython.double, cython.double],
    out: cython.double[:, ::1],
) -> None:
    """Match each point to the nearest piece of surface. `frame` is the grid's origin and resolution."""
    model: Model = _model_from(values)
    grid_c, grid_s = cos(frame[2]) / frame[3], sin(frame[2]) / frame[3]
    block = cython.declare(Block)
    at = cython.declare(cython.float[4])
    first: cython.Py_ssize_t
    i: cython.Py_ssize_t
    with cython.nogil:
        for first in range(0, points.shape[0], 128):
            _load(cython.address(block), points, first)
            for i in range(poses.shape[0]):
                x, y, c, s = poses[i, 0] - frame[0], poses[i, 1] - frame[1], cos(poses[i, 2]), sin(poses[i, 2])
                at[0], at[1] = grid_c * x + grid_s * y, grid_c * y - grid_s * x
                at[2], at[3] = grid_c * c + grid_s * s, grid_c * s - grid_s * c
                _find_pieces(cython.address(block), at, nearest, pieces)
                _measure_pieces(cython.address(block), at, frame[3], sensor[0], sensor[1], model)
                _add_terms(cython.address(block), model, cython.address(blur[i, 0]), c, s, cython.address(out[i, 0]))


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _pseudo_bearing(x: cython.float, y: cython.float) -> cython.float:
    """It rises from -2 to 2 as the bearing does from -pi to pi, and needs no arc tangent."""
    one: cython.float = 1
    tiny: cython.float = 1e-20
    return copysignf(one - x / (fabsf(x) + fabsf(y) + tiny), y)


def scene_lines(
    segments: cython.double[:, ::1],
    starts: cython.double[::1],
    seen: cython.long[::1],
    viewpoint: tuple[cython.double, cython.double],
) -> Array:
    """A ray cast as match_lines takes it. Each sector has a row: its first pseudo-bearing, and its line or zeros.

    A line is a normal that faces the viewpoint, and the distance from there. A last row closes the circle.
    """
    scene = np.zeros((starts.shape[0] + 1, 4), np.float32)
    rows: cython.float[:, ::1] = scene
    i: cython.Py_ssize_t
    for i in range(starts.shape[0]):
        rows[i, 0] = _pseudo_bearing(cos(starts[i]), sin(starts[i]))
        if seen[i] >= 0:
            wall: cython.p_double = cython.address(segments[seen[i], 0])
            nx, ny = wall[1] - wall[3], wall[2] - wall[0]
            away: cython.double = nx * (viewpoint[0] - wall[0]) + ny * (viewpoint[1] - wall[1])
            length: cython.double = copysignf(sqrtf(nx * nx + ny * ny), away)
            rows[i, 1], rows[i, 2], rows[i, 3] = nx / length, ny / length, away / length
    rows[0, 0], rows[starts.shape[0], 0] = -np.inf, np.inf
    return scene


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
@cython.infer_types(True)
def _measure_lines(
    block: cython.pointer(Block), at: cython.p_float, scene: cython.p_float, same_scene: cython.bint, model: Model
) -> cython.void:
    """`at` is the base's place from the viewpoint, and its heading's cosine and sine."""
    x0, y0, c, s = at[0], at[1], at[2], at[3]
    zero: cython.float = 0
    unmatched: cython.float = _UNMATCHED
    k: cython.int = 0
    j: cython.int
    for j in range(block.count):
        block.bearing[j] = _pseudo_bearing(x0 + c * block.x[j] - s * block.y[j], y0 + s * block.x[j] + c * block.y[j])
    for j in range(block.count):
        k = block.index[j] if same_scene else k  # from the last pose's sector or the last point's, the walk is short
        while block.bearing[j] < scene[4 * k]:
            k -= 1
        while block.bearing[j] > scene[4 * k + 4]:
            k += 1
        block.index[j] = k
        memcpy(cython.address(block.found[4 * j]), scene + 4 * k, 16)
    for j in range(block.count):
        line_x, line_y = block.found[4 * j + 1], block.found[4 * j + 2]
        nx, ny = c * line_x + s * line_y, c * line_y - s * line_x
        distance: cython.float = nx * block.x[j] + ny * block.y[j] + line_x * x0 + line_y * y0 + block.found[4 * j + 3]
        facing: cython.float = nx * block.normal_x[j] + ny * block.normal_y[j]
        no_match: cython.int = (nx * nx + ny * ny == 0) | ((facing != 0) & (facing < model.gate))
        block.ceiling[j] = model.before if distance >= 0 else model.beyond
        block.distance[j] = unmatched if no_match else distance
        block.nx[j] = zero if no_match else nx
        block.ny[j] = zero if no_match else ny


def match_lines(
    poses: cython.double[:, ::1],
    blur: cython.double[:, ::1],
    points: cython.double[:, ::1],
    sensor: tuple[cython.double, cython.double],
    values: tuple,
    square: cython.double,
    scene_at: Callable[[float, float], Array],
    out: cython.double[:, ::1],
) -> None:
    """Match each point to the scene line on its ray, by perpendicular distance.

    `scene_at` gives the scene_lines from a viewpoint, which is the sensor's place rounded to a multiple of `square`.
    """
    model: Model = _model_from(values)
    block = cython.declare(Block)
    at = cython.declare(cython.float[4])
    scene: cython.float[:, ::1]
    last_x: cython.double = 0
    last_y: cython.double = 0
    first: cython.Py_ssize_t
    i: cython.Py_ssize_t
    for first in range(0, points.shape[0], 128):
        _load(cython.address(block), points, first)
        for i in range(poses.shape[0]):
            c, s = cos(poses[i, 2]), sin(poses[i, 2])
            x: cython.double = square * floor((poses[i, 0] + c * sensor[0] - s * sensor[1]) / square + 0.5)
            y: cython.double = square * floor((poses[i, 1] + s * sensor[0] + c * sensor[1]) / square + 0.5)
            same_scene: cython.bint = i > 0 and x == last_x and y == last_y
            if not same_scene:
                scene, last_x, last_y = scene_at(x, y), x, y
            at[0], at[1], at[2], at[3] = poses[i, 0] - x, poses[i, 1] - y, c, s
            _measure_lines(cython.address(block), at, cython.address(scene[0, 0]), same_scene, model)
            _add_terms(cython.address(block), model, cython.address(blur[i, 0]), c, s, cython.address(out[i, 0]))


def furthest(points: cython.double[:, ::1], sensor: tuple[cython.double, cython.double]) -> float:
    most: cython.double = 0
    j: cython.Py_ssize_t
    for j in range(points.shape[0]):
        most = max(most, (points[j, 0] - sensor[0]) ** 2 + (points[j, 1] - sensor[1]) ** 2)
    return sqrtf(most)
