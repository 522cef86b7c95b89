# mypy: disable-error-code="valid-type,attr-defined,index"
"""Inverse kinematics that keeps an arm of spheres clear of upright boxes and of itself. reach.py gives the layouts."""

import cython
from cython.cimports.libc.math import ceil, cos, fabs, sin, sqrt

Row = cython.struct(v=cython.double[16])  # Cython's versions disagree on the order of an array's two sizes
# A frame is a rotation by rows, and then a translation.
Work = cython.struct(
    n=cython.Py_ssize_t,
    boxes=cython.Py_ssize_t,
    frames=Row[17],
    axes=Row[16],
    centres=Row[256],
    box=Row[256],
    hessian=Row[16],
    gradient=cython.double[16],
    row=cython.double[16],
)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _apply(frame: cython.p_double, v: cython.p_double, w: cython.double, out: cython.p_double) -> cython.void:
    i: cython.Py_ssize_t
    for i in range(3):
        out[i] = frame[3 * i] * v[0] + frame[3 * i + 1] * v[1] + frame[3 * i + 2] * v[2] + w * frame[9 + i]


@cython.cfunc
@cython.exceptval(check=False)
def _forward(
    w: cython.pointer(Work), q: cython.p_double, chain: cython.double[:, ::1], spheres: cython.double[:, ::1]
) -> cython.void:
    """A product of exponentials. Frame j moves what hangs on the first j joints from where it is at zero."""
    i: cython.Py_ssize_t
    j: cython.Py_ssize_t
    k: cython.Py_ssize_t
    v = cython.declare(cython.double[3])
    for i in range(12):
        w.frames[0].v[i] = i == 0 or i == 4 or i == 8
    for j in range(w.n):
        before: cython.p_double = w.frames[j].v
        after: cython.p_double = w.frames[j + 1].v
        a: cython.p_double = w.axes[j].v
        _apply(before, cython.address(chain[j, 0]), 0, a)
        _apply(before, cython.address(chain[j, 3]), 1, a + 3)
        a[6] = chain[j, 6]
        c: cython.double = 1 if a[6] else cos(q[j])
        s: cython.double = 0 if a[6] else sin(q[j])
        for k in range(4):
            for i in range(3):
                v[i] = before[3 * i + k] if k < 3 else before[9 + i] - a[3 + i]
            along: cython.double = (a[0] * v[0] + a[1] * v[1] + a[2] * v[2]) * (1 - c)
            for i in range(3):
                cross: cython.double = a[(i + 1) % 3] * v[(i + 2) % 3] - a[(i + 2) % 3] * v[(i + 1) % 3]
                turned: cython.double = c * v[i] + s * cross + along * a[i]
                if k < 3:
                    after[3 * i + k] = turned
                else:
                    after[9 + i] = turned + a[3 + i] + a[6] * q[j] * a[i]
    for k in range(spheres.shape[0]):
        _apply(
            w.frames[cython.cast(cython.Py_ssize_t, spheres[k, 4])].v, cython.address(spheres[k, 0]), 1, w.centres[k].v
        )


@cython.cfunc
@cython.exceptval(check=False)
def _add(
    w: cython.pointer(Work),
    first: cython.Py_ssize_t,
    last: cython.Py_ssize_t,
    p: cython.p_double,
    is_point: cython.double,
    n: cython.p_double,
    wanted: cython.double,
    weight: cython.double,
) -> cython.void:
    """Asks the joints from first to last to move a point, or a direction, by `wanted` along n."""
    i: cython.Py_ssize_t
    j: cython.Py_ssize_t
    for j in range(first, last):
        a: cython.p_double = w.axes[j].v
        x, y, z = p[0] - is_point * a[3], p[1] - is_point * a[4], p[2] - is_point * a[5]
        if a[6]:
            w.row[j] = is_point * (a[0] * n[0] + a[1] * n[1] + a[2] * n[2])
        else:
            w.row[j] = n[0] * (a[1] * z - a[2] * y) + n[1] * (a[2] * x - a[0] * z) + n[2] * (a[0] * y - a[1] * x)
        w.gradient[j] += weight * weight * wanted * w.row[j]
        for i in range(first, j + 1):
            w.hessian[j].v[i] += weight * weight * w.row[i] * w.row[j]


@cython.cfunc
@cython.exceptval(check=False)
def _put(
    w: cython.pointer(Work),
    box: cython.p_double,
    angle: cython.double,
    base: cython.p_double,
    kind: cython.double,
    reach: cython.double,
) -> cython.void:
    """Takes a box, turned about the hinge, into the base frame, unless it is out of reach."""
    out: cython.p_double = w.box[w.boxes].v
    i: cython.Py_ssize_t
    x, y = cos(angle) * box[0] - sin(angle) * box[1] - base[0], sin(angle) * box[0] + cos(angle) * box[1] - base[1]
    if w.boxes < 255 and sqrt(x * x + y * y) < reach + box[3] + box[4] + box[6]:
        out[0], out[1] = cos(base[2]) * x + sin(base[2]) * y, cos(base[2]) * y - sin(base[2]) * x
        for i in range(2, 7):
            out[i] = box[i]
        out[7], out[8], out[9] = cos(box[7] + angle - base[2]), sin(box[7] + angle - base[2]), kind
        w.boxes += 1


@cython.cfunc
@cython.exceptval(check=False)
def _furnish(
    w: cython.pointer(Work),
    step: cython.p_double,
    body: cython.double[:, ::1],
    fixed: cython.double[:, ::1],
    leaf: cython.double[:, ::1],
    reach: cython.double,
) -> cython.void:
    """A box's kind is its number among the body's, or -1 if it is fixed, or -2 if the tool may touch it."""
    k: cython.Py_ssize_t
    i: cython.Py_ssize_t
    origin = cython.declare(cython.double[3], [0, 0, 0])
    w.boxes = 0
    for k in range(body.shape[0]):
        _put(w, cython.address(body[k, 0]), 0, origin, k, reach)
    count: cython.Py_ssize_t = cython.cast(cython.Py_ssize_t, min(ceil(fabs(step[10] - step[9]) / 0.12), 30.0))
    for i in range(count + 1):
        for k in range(1 if step[11] > 0 else leaf.shape[0]):
            angle: cython.double = step[9] + (step[10] - step[9]) * i / max(count, 1)
            before: cython.Py_ssize_t = w.boxes
            _put(w, cython.address(leaf[k, 0]), angle, step, -1 if k else -2, reach)
            if w.boxes > before:
                w.box[before].v[3] += step[11]
    for k in range(fixed.shape[0]):
        _put(w, cython.address(fixed[k, 0]), 0, step, -1, reach)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _distance(box: cython.p_double, p: cython.p_double, most: cython.double, n: cython.p_double) -> cython.double:
    """Signed, from a box with rounded upright edges, and its gradient. Beyond `most` it is only a bound."""
    x = box[7] * (p[0] - box[0]) + box[8] * (p[1] - box[1])
    y = box[7] * (p[1] - box[1]) - box[8] * (p[0] - box[0])
    u, v, up = fabs(x) - box[3], fabs(y) - box[4], fabs(p[2] - box[2]) - box[5]
    if max(u - box[6], v - box[6], up) > most:
        return max(u - box[6], v - box[6], up)
    flat: cython.double = max(u, v)
    if flat > 0:
        u, v = max(u, 0.0), max(v, 0.0)
        flat = sqrt(u * u + v * v)
        u, v = u / flat, v / flat
    else:
        u, v = (1.0, 0.0) if u > v else (0.0, 1.0)
    flat -= box[6]
    distance: cython.double = sqrt(flat * flat + up * up) if flat > 0 and up > 0 else max(flat, up)
    if flat > 0 and up > 0:
        flat, up = flat / distance, up / distance
    else:
        flat, up = (1.0, 0.0) if flat > up else (0.0, 1.0)
    u, v = flat * (u if x > 0 else -u), flat * (v if y > 0 else -v)
    n[0], n[1], n[2] = box[7] * u - box[8] * v, box[8] * u + box[7] * v, up if p[2] > box[2] else -up
    return distance


@cython.cfunc
@cython.exceptval(check=False)
def _avoid(
    w: cython.pointer(Work),
    spheres: cython.double[:, ::1],
    pairs: cython.double[:, ::1],
    from_body: cython.double[:, ::1],
    margin: cython.double,
    cushion: cython.double,
) -> cython.double:
    """Pushes each sphere out of the cushion beyond its margin. Returns by how much the worst one is within a margin."""
    n = cython.declare(cython.double[3])
    k: cython.Py_ssize_t
    b: cython.Py_ssize_t
    i: cython.Py_ssize_t
    worst: cython.double = -cushion
    for k in range(spheres.shape[0]):
        link: cython.Py_ssize_t = cython.cast(cython.Py_ssize_t, spheres[k, 4])
        for b in range(w.boxes):
            kind: cython.Py_ssize_t = cython.cast(cython.Py_ssize_t, w.box[b].v[9])
            share: cython.double = spheres[k, 5] if kind == -2 else 1.0
            needed: cython.double = from_body[k, kind] if kind >= 0 else share * (spheres[k, 3] + margin)
            lack: cython.double = needed - _distance(w.box[b].v, w.centres[k].v, needed + cushion, n)
            worst = max(worst, lack)
            if lack + share * cushion > 0:
                _add(w, 0, link, w.centres[k].v, 1, n, lack + share * cushion, 0.35)
    for i in range(pairs.shape[0]):
        k, b = cython.cast(cython.Py_ssize_t, pairs[i, 0]), cython.cast(cython.Py_ssize_t, pairs[i, 1])
        x, y, z = (
            w.centres[k].v[0] - w.centres[b].v[0],
            w.centres[k].v[1] - w.centres[b].v[1],
            w.centres[k].v[2] - w.centres[b].v[2],
        )
        if x * x + y * y + z * z < (pairs[i, 2] + cushion / 2) * (pairs[i, 2] + cushion / 2):
            apart: cython.double = sqrt(x * x + y * y + z * z) + 1e-9
            n[0], n[1], n[2] = x / apart, y / apart, z / apart
            worst = max(worst, pairs[i, 2] - apart)
            link = cython.cast(cython.Py_ssize_t, spheres[k, 4])
            first: cython.Py_ssize_t = cython.cast(cython.Py_ssize_t, spheres[b, 4])
            _add(w, first, link, w.centres[k].v, 1, n, pairs[i, 2] + cushion / 2 - apart, 0.25)
    return worst


@cython.cfunc
@cython.exceptval(check=False)
def _aim(
    w: cython.pointer(Work), step: cython.p_double, tool: cython.double[:, ::1], out: cython.p_double
) -> cython.void:
    """Gives the tool's distance from its goal, the sine of its tilt, and how far its hook is from hanging down."""
    i: cython.Py_ssize_t
    k: cython.Py_ssize_t
    now = cython.declare(Row[3])
    n = cython.declare(cython.double[3])
    goal = cython.declare(Row[3])
    weights = cython.declare(Row[3])
    c, s, x, y = cos(step[2]), sin(step[2]), step[3] - step[0], step[4] - step[1]
    goal[0].v[0], goal[0].v[1], goal[0].v[2] = c * x + s * y, c * y - s * x, step[5]
    goal[1].v[0], goal[1].v[1], goal[1].v[2] = cos(step[6] - step[2]), sin(step[6] - step[2]), 0
    goal[2].v[0], goal[2].v[1], goal[2].v[2] = 0, 0, -1
    for i in range(3):
        weights[0].v[i], weights[1].v[i], weights[2].v[i] = (
            step[12],
            step[7] if i < 2 else step[8],
            step[8] * tool[3, 0],
        )
    for k in range(3):
        _apply(w.frames[w.n].v, cython.address(tool[k, 0]), k == 0, now[k].v)
        out[k] = 0
        for i in range(3):
            n[0], n[1], n[2] = i == 0, i == 1, i == 2
            _add(w, 0, w.n, now[k].v, k == 0, n, goal[k].v[i] - now[k].v[i], weights[k].v[i])
            out[k] += (goal[k].v[i] - now[k].v[i]) * (goal[k].v[i] - now[k].v[i])
    out[0], out[1], out[2] = sqrt(out[0]), fabs(now[1].v[2]), sqrt(out[2]) * tool[3, 0]


@cython.cfunc
@cython.exceptval(check=False)
def _solve(w: cython.pointer(Work)) -> cython.double:
    """By Cholesky, in place: the gradient becomes the step. Returns its largest part."""
    i: cython.Py_ssize_t
    j: cython.Py_ssize_t
    k: cython.Py_ssize_t
    largest: cython.double = 0
    for i in range(w.n):
        for j in range(i + 1):
            rest: cython.double = w.hessian[i].v[j]
            for k in range(j):
                rest -= w.hessian[i].v[k] * w.hessian[j].v[k]
            w.hessian[i].v[j] = sqrt(rest) if i == j else rest / w.hessian[j].v[j]
        for k in range(i):
            w.gradient[i] -= w.hessian[i].v[k] * w.gradient[k]
        w.gradient[i] /= w.hessian[i].v[i]
    for i in range(w.n - 1, -1, -1):
        for k in range(i + 1, w.n):
            w.gradient[i] -= w.hessian[k].v[i] * w.gradient[k]
        w.gradient[i] /= w.hessian[i].v[i]
        largest = max(largest, fabs(w.gradient[i]))
    return largest


def follow(
    chain: cython.double[:, ::1],
    tool: cython.double[:, ::1],
    spheres: cython.double[:, ::1],
    pairs: cython.double[:, ::1],
    body: cython.double[:, ::1],
    from_body: cython.double[:, ::1],
    fixed: cython.double[:, ::1],
    leaf: cython.double[:, ::1],
    sizes: tuple[cython.double, cython.double, cython.double, cython.double],
    steps: cython.double[:, ::1],
    liked: cython.double[:, ::1],
    iterations: cython.Py_ssize_t,
    joints: cython.double[:, ::1],
    faults: cython.double[:, ::1],
) -> None:
    """Solves each step from the one before, the first from `joints[0]`. With no iterations, only judges `joints`.

    The arm stays as near as it can to `liked`, or if that is empty to the step before. `sizes` are the arm's reach, the
    margin and cushion of its spheres, and the cushion of its joint limits.
    """
    w = cython.declare(Work)
    k: cython.Py_ssize_t
    i: cython.Py_ssize_t
    j: cython.Py_ssize_t
    turn: cython.Py_ssize_t
    w.n = chain.shape[0]
    for k in range(steps.shape[0]):
        step: cython.p_double = cython.address(steps[k, 0])
        q: cython.p_double = cython.address(joints[k, 0])
        _furnish(cython.address(w), step, body, fixed, leaf, sizes[0])
        for j in range(w.n * (k > 0 and iterations > 0)):
            q[j] = joints[k - 1, j]
        largest: cython.double = 1
        for turn in range(iterations + 1):
            for j in range(w.n):
                near: cython.double = liked[k, j] if liked.shape[0] else joints[max(k - 1, 0), j]
                scale: cython.double = 0.01 if chain[j, 6] else 0.001
                for i in range(j + 1):
                    w.hessian[j].v[i] = 2 * scale * (i == j)
                w.gradient[j] = scale * (near - q[j])
                cushion: cython.double = sizes[3] * (0.1 if chain[j, 6] else 1.0)
                inside: cython.double = min(max(q[j], chain[j, 7] + cushion), chain[j, 8] - cushion) - q[j]
                depth: cython.double = inside * inside / (cushion * cushion)  # the cushion stiffens towards the limit
                w.hessian[j].v[j] += 0.6 * depth
                w.gradient[j] += 0.2 * depth * inside
            _forward(cython.address(w), q, chain, spheres)
            _aim(cython.address(w), step, tool, cython.address(faults[k, 0]))
            faults[k, 3] = _avoid(cython.address(w), spheres, pairs, from_body, sizes[1], sizes[2])
            if turn == iterations or largest < 0.004:
                break
            largest = _solve(cython.address(w))
            for j in range(w.n):
                q[j] = min(max(q[j] + w.gradient[j] / max(1.0, largest / 0.3), chain[j, 7]), chain[j, 8])
