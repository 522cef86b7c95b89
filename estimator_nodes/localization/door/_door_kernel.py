"""One ray model for grid cells and polygons, and the Laplace update of each door's angle.

A ray survives a length d of opacity rho with probability exp(-d / rho). A polygon is the limit of rho -> 0. The reading
is the length at which the ray ends, plus Gaussian noise; or it is an outlier.
"""

import cython
from cython.cimports.estimator_nodes.maps._raycast_kernel import Walk, begin_walk, next_cell
from cython.cimports.libc.math import INFINITY, M_PI, cos, erfc, exp, fabs, log, sin, sqrt

# sigma, grid_sigma: noise on polygons and on the grid. opacity: of an occupied cell. short, beyond: densities of an
# outlier where the ray could still be under way, and anywhere; through: the latter for a precise beam.
# power, grid_power: exponents of the two kinds of beam.
Model = cython.struct(
    sigma=cython.double,
    grid_sigma=cython.double,
    opacity=cython.double,
    short=cython.double,
    beyond=cython.double,
    through=cython.double,
    power=cython.double,
    grid_power=cython.double,
)
Ray = cython.struct(x=cython.double, y=cython.double, dx=cython.double, dy=cython.double)
Ending = cython.struct(density=cython.double, survival=cython.double)


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _absorb(ending: Ending, start: cython.double, end: cython.double, z: cython.double, model: Model) -> Ending:
    """Pass through matter from `start` to `end`: an exponential distribution, convolved with the noise."""
    if end <= start:
        return ending
    s, rho = model.grid_sigma, model.opacity
    if start - 6 * s < z < end + 6 * s:
        low, high = (start - z + s * s / rho) / (sqrt(2.0) * s), (end - z + s * s / rho) / (sqrt(2.0) * s)
        if low < 20:
            share: cython.double = (
                exp(s * s / (2 * rho * rho) - (z - start) / rho) * (erfc(low) - erfc(high)) / (2 * rho)
            )
        else:  # the matter is thin beside the noise
            share = (1 - exp((start - end) / rho)) * exp(-((z - start) ** 2) / (2 * s * s)) / (s * sqrt(2 * M_PI))
        ending.density += ending.survival * share
    ending.survival *= exp((start - end) / rho)
    return ending


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _through_grid(
    ray: Ray,
    start: cython.double,
    end: cython.double,
    z: cython.double,
    cells: cython.schar[:, :],
    cell: cython.double,
    model: Model,
    ending: Ending,
) -> Ending:
    """Walk the cells that a stretch of the ray crosses. The ray is in the grid's frame."""
    walk: Walk = begin_walk(ray.x / cell, ray.y / cell, ray.dx, ray.dy, start / cell)
    entered: cython.double = -1
    while start < end:
        row, column = walk.row, walk.column
        solid: cython.bint = 0 <= row < cells.shape[0] and 0 <= column < cells.shape[1] and cells[row, column] == 100
        if solid and entered < 0:
            entered = start
        elif not solid and entered >= 0:
            ending, entered = _absorb(ending, entered, start, z, model), -1
        next_cell(cython.address(walk))
        start = walk.entered * cell
    return _absorb(ending, entered, end, z, model) if entered >= 0 else ending


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _next_region(ray: Ray, after: cython.double, doors: cython.double[:, ::1], span: cython.p_double) -> cython.void:
    """Where the ray is next inside a door's region, in which the grid does not count."""
    d: cython.Py_ssize_t
    span[0] = span[1] = INFINITY
    for d in range(doors.shape[0]):
        c, s = doors[d, 10], doors[d, 11]
        x, y = (
            c * (ray.x - doors[d, 0]) + s * (ray.y - doors[d, 1]),
            c * (ray.y - doors[d, 1]) - s * (ray.x - doors[d, 0]),
        )
        dx, dy = c * ray.dx + s * ray.dy + 1e-15, c * ray.dy - s * ray.dx + 1e-15
        x0, x1, y0, y1 = (doors[d, 6] - x) / dx, (doors[d, 8] - x) / dx, (doors[d, 7] - y) / dy, (doors[d, 9] - y) / dy
        enter, leave = max(min(x0, x1), min(y0, y1), after), min(max(x0, x1), max(y0, y1))
        if enter < leave and enter < span[0]:
            span[0], span[1] = enter, leave


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _first_edge(
    facing: cython.double[:, ::1],
    count: cython.Py_ssize_t,
    dx: cython.double,
    dy: cython.double,
    reach: cython.p_double,
) -> cython.Py_ssize_t:
    """The nearest of the facing edges that a beam meets within its reach, which then ends there. -1 for none."""
    struck: cython.Py_ssize_t = -1
    e: cython.Py_ssize_t
    for e in range(count):
        left: cython.double = dx * facing[e, 1] - dy * facing[e, 0]
        right: cython.double = dx * facing[e, 3] - dy * facing[e, 2]
        if left >= 0 > right:
            t: cython.double = (facing[e, 0] * facing[e, 3] - facing[e, 1] * facing[e, 2]) / (right - left)
            if t < reach[0]:
                reach[0], struck = t, e
    return struck


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _facing_edges(
    sensor: Ray,
    doors: cython.double[:, ::1],
    edges: cython.double[:, ::1],
    angles: cython.p_double,
    out: cython.double[:, ::1],
) -> cython.Py_ssize_t:
    """The edges that face the sensor, in its frame: both ends, the door if the edge moves, and how it moves."""
    e: cython.Py_ssize_t
    count: cython.Py_ssize_t = 0
    last: cython.double = -1
    c = s = x = y = slide_x = slide_y = 0.0
    for e in range(edges.shape[0]):
        d: cython.Py_ssize_t = cython.cast(cython.Py_ssize_t, edges[e, 4])
        if 2 * d + edges[e, 5] != last:
            last = 2 * d + edges[e, 5]
            angle: cython.double = angles[d] * edges[e, 5]
            c, s = cos(doors[d, 2] + doors[d, 3] * angle), sin(doors[d, 2] + doors[d, 3] * angle)
            c, s = c * sensor.dx + s * sensor.dy, s * sensor.dx - c * sensor.dy
            x, y = doors[d, 0] + doors[d, 4] * angle - sensor.x, doors[d, 1] + doors[d, 5] * angle - sensor.y
            x, y = sensor.dx * x + sensor.dy * y, sensor.dx * y - sensor.dy * x
            slide_x = sensor.dx * doors[d, 4] + sensor.dy * doors[d, 5]
            slide_y = sensor.dx * doors[d, 5] - sensor.dy * doors[d, 4]
        ax, ay = x + c * edges[e, 0] - s * edges[e, 1], y + s * edges[e, 0] + c * edges[e, 1]
        bx, by = x + c * edges[e, 2] - s * edges[e, 3], y + s * edges[e, 2] + c * edges[e, 3]
        if ax * by - ay * bx < 0:
            out[count, 0], out[count, 1], out[count, 2], out[count, 3] = ax, ay, bx, by
            out[count, 4] = d if edges[e, 5] else -1
            # A point p of the leaf moves at (columns 5 and 6) + column 7 * (-p.y, p.x).
            out[count, 5], out[count, 6], out[count, 7] = (
                slide_x + doors[d, 3] * y,
                slide_y - doors[d, 3] * x,
                doors[d, 3],
            )
            count += 1
    return count


def weigh(
    poses: cython.double[:, ::1],
    origin: tuple[cython.double, cython.double],
    beams: cython.double[:, ::1],
    precise: cython.Py_ssize_t,
    doors: cython.double[:, ::1],
    edges: cython.double[:, ::1],
    cells: cython.schar[:, :],
    cell: cython.double,
    model: Model,
    priors: cython.double[:, :, ::1],
    angles: cython.double[:, ::1],
    variances: cython.double[:, ::1],
    facing: cython.double[:, ::1],
    out: cython.double[:, ::1],
) -> None:
    """For each pose, the log likelihood with all angles integrated out, and how many beams hit polygons.

    A beam is (direction x, direction y, range). The first `precise` ones meet no grid on their way. A door is (hinge x,
    y, yaw; turn, slide x, slide y for each unit of angle; region; cos, sin of yaw). An edge is (x1, y1, x2, y2, door,
    whether it moves). All are in the grid's frame. `priors[pose, door]` is a mean and a variance. The likelihood is
    expanded around `angles`, which, with `variances`, become the posterior.
    """
    gradient = cython.declare(cython.double[8])
    curvature = cython.declare(cython.double[8])
    span = cython.declare(cython.double[2])
    precision: cython.double = 1 / (model.sigma * model.sigma)
    peak: cython.double = 1 / (model.sigma * sqrt(2 * M_PI))
    i: cython.Py_ssize_t
    j: cython.Py_ssize_t
    d: cython.Py_ssize_t
    with cython.nogil:
        for i in range(poses.shape[0]):
            c, s = cos(poses[i, 2]), sin(poses[i, 2])
            sensor = Ray(poses[i, 0] + c * origin[0] - s * origin[1], poses[i, 1] + s * origin[0] + c * origin[1], c, s)
            count: cython.Py_ssize_t = _facing_edges(sensor, doors, edges, cython.address(angles[i, 0]), facing)
            for d in range(doors.shape[0]):
                gradient[d] = curvature[d] = 0
            total: cython.double = 0
            product: cython.double = 1
            hits: cython.double = 0
            for j in range(beams.shape[0]):
                dx, dy, z = beams[j, 0], beams[j, 1], beams[j, 2]
                r: cython.double = INFINITY
                struck: cython.Py_ssize_t = _first_edge(facing, count, dx, dy, cython.address(r))
                if j < precise:
                    hit: cython.double = (
                        peak * exp(-0.5 * precision * (z - r) ** 2) if fabs(z - r) < 6 * model.sigma else 0.0
                    )
                    density: cython.double = hit + model.through + (model.short if z < r else 0.0)
                    product *= density
                    hits += hit / density
                    if j & 15 == 15 or j == precise - 1:
                        total, product = total + model.power * log(product), 1
                    if hit > 0 and facing[struck, 4] >= 0:
                        ex, ey = facing[struck, 2] - facing[struck, 0], facing[struck, 3] - facing[struck, 1]
                        vx, vy = (
                            facing[struck, 5] - facing[struck, 7] * r * dy,
                            facing[struck, 6] + facing[struck, 7] * r * dx,
                        )
                        slope: cython.double = (vx * ey - vy * ex) / (dx * ey - dy * ex)  # of the range, by the angle
                        if fabs(slope) < 6:  # at a grazing angle the range is far from linear
                            d = cython.cast(cython.Py_ssize_t, facing[struck, 4])
                            gradient[d] += model.power * precision * hit / density * slope * (z - r)
                            curvature[d] += model.power * precision * hit / density * slope * slope
                    continue
                ray = Ray(sensor.x, sensor.y, c * dx - s * dy, s * dx + c * dy)
                ending = Ending(0.0, 1.0)
                t, far = 0.0, min(r, z + 6 * model.grid_sigma)
                while t < far:
                    _next_region(ray, t, doors, span)
                    ending = _through_grid(ray, t, min(span[0], far), z, cells, cell, model, ending)
                    t = span[1]
                if r <= far:
                    ending.density += (
                        ending.survival
                        * exp(-0.5 * ((z - r) / model.grid_sigma) ** 2)
                        / (model.grid_sigma * sqrt(2 * M_PI))
                    )
                    ending.survival = 0
                total += model.grid_power * log(ending.density + model.short * ending.survival + model.beyond)
            for d in range(doors.shape[0]):  # the integral of a product of two Gaussians
                offset, variance = angles[i, d] - priors[i, d, 0], priors[i, d, 1]
                pull, posterior = gradient[d] - offset / variance, 1 / (curvature[d] + 1 / variance)
                total += (
                    pull * pull * posterior - offset * offset / variance + model.power * log(posterior / variance)
                ) / 2
                angles[i, d] += pull * posterior
                variances[i, d] = posterior
            out[i, 0], out[i, 1] = total, hits


def linearize(
    pose: tuple[cython.double, cython.double, cython.double],
    origin: tuple[cython.double, cython.double],
    beams: cython.double[:, ::1],
    doors: cython.double[:, ::1],
    edges: cython.double[:, ::1],
    model: Model,
    angles: cython.double[::1],
    facing: cython.double[:, ::1],
    gradient: cython.double[::1],
    curvature: cython.double[:, ::1],
) -> tuple[cython.double, cython.double]:
    """Adds the gradient and Gauss-Newton curvature of precise beams, by a step of the base and by each door's angle.

    Returns how many beams hit polygons, and how many went through one.
    """
    slopes = cython.declare(cython.double[4])
    places = cython.declare(cython.Py_ssize_t[4])
    j: cython.Py_ssize_t
    a: cython.Py_ssize_t
    b: cython.Py_ssize_t
    precision: cython.double = 1 / (model.sigma * model.sigma)
    hits = through = 0.0
    c, s = cos(pose[2]), sin(pose[2])
    sensor = Ray(pose[0] + c * origin[0] - s * origin[1], pose[1] + s * origin[0] + c * origin[1], c, s)
    count: cython.Py_ssize_t = _facing_edges(sensor, doors, edges, cython.address(angles[0]), facing)
    places[0], places[1], places[2] = 0, 1, 2
    for j in range(beams.shape[0]):
        dx, dy, z = beams[j, 0], beams[j, 1], beams[j, 2]
        r: cython.double = INFINITY
        struck: cython.Py_ssize_t = _first_edge(facing, count, dx, dy, cython.address(r))
        if fabs(z - r) > 4 * model.sigma:
            through += z > r
            continue
        hit: cython.double = exp(-0.5 * precision * (z - r) ** 2) / (model.sigma * sqrt(2 * M_PI))
        share: cython.double = hit / (hit + model.short)
        hits += share
        ex, ey = facing[struck, 2] - facing[struck, 0], facing[struck, 3] - facing[struck, 1]
        across: cython.double = dx * ey - dy * ex
        if across * across < 0.003 * (ex * ex + ey * ey):  # at a grazing angle the range is far from linear
            continue
        slopes[0], slopes[1] = -ey / across, ex / across
        slopes[2] = ((r * dy + origin[1]) * ey + (r * dx + origin[0]) * ex) / across
        vx, vy = facing[struck, 5] - facing[struck, 7] * r * dy, facing[struck, 6] + facing[struck, 7] * r * dx
        slopes[3], places[3] = (vx * ey - vy * ex) / across, 3 + cython.cast(cython.Py_ssize_t, facing[struck, 4])
        used: cython.Py_ssize_t = 4 if facing[struck, 4] >= 0 else 3
        for a in range(used):
            gradient[places[a]] += share * precision * slopes[a] * (z - r)
            for b in range(used):
                curvature[places[a], places[b]] += share * precision * slopes[a] * slopes[b]
    return hits, through
