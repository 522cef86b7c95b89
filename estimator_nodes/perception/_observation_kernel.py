# cython: infer_types=True
"""The sweep of a depth image for obstacles, drops and free space. It reads the image where it lies, with no copy.

`mount` takes the optical frame to the base's, with heights counted from the floor. `cells` and `holes` are squares of
floor around the camera. `bins` divide the rays evenly by x / z and y / z, which frees their readers from the lens.
"""

import cython
from cython.cimports.libc.math import INFINITY, fabs, sqrt

Pixel = cython.fused_type(cython.ushort, cython.float)
Camera = cython.struct(fx=cython.double, fy=cython.double, cx=cython.double, cy=cython.double, unit=cython.double)
# All in metres, but `slope`, by which `clearance` and `step_down` grow with the depth, and the bins' `pitch`.
Limits = cython.struct(
    clearance=cython.double,
    step_down=cython.double,
    slope=cython.double,
    height=cython.double,
    max_depth=cython.double,
    floor_range=cython.double,
    noise=cython.double,
    cell=cython.double,
    pitch=cython.double,
)
# The weight of a cell's points, their weighted sums, their extremes of height, and a bit for each level that has one.
Cell = cython.struct(
    weight=cython.float, x=cython.float, y=cython.float, low=cython.float, high=cython.float, levels=cython.int
)
# Counts of a bin's rays, and the depth of the nearest that ended above the floor.
Bin = cython.struct(
    valid=cython.int, invalid=cython.int, corner=cython.int, low=cython.int, sunken=cython.int, nearest=cython.float
)
_LEVELS = cython.declare(cython.int, 12)
_LEVEL = cython.declare(cython.double, 0.012)  # m; a ray that ends lower may have met the far side of a drop
_MAX_STEPS = cython.declare(cython.int, 30)  # cells that are marked along a ray under the floor


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _index(a: cython.double, b: cython.double, side: cython.int) -> cython.int:
    """In a square with its origin in the middle, or -1 outside it and on its rim."""
    a, b = a + side / 2.0, b + side / 2.0
    if not (1 <= a < side - 1 and 1 <= b < side - 1):
        return -1
    return cython.cast(cython.int, b) * side + cython.cast(cython.int, a)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _mark(
    cell: cython.pointer(Cell), weight: cython.double, x: cython.double, y: cython.double, up: cython.double
) -> cython.void:
    cell.low, cell.high = (min(cell.low, up) if cell.weight else up), (max(cell.high, up) if cell.weight else up)
    cell.weight, cell.x, cell.y = cell.weight + weight, cell.x + weight * x, cell.y + weight * y


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _is_inside(one: cython.pointer(Bin), side: cython.int) -> cython.bint:
    return min(one[-1].valid, one[1].valid, one[-side].valid, one[side].valid) > 0


@cython.cfunc
@cython.exceptval(check=False)
def _reflects(
    mount: cython.double[:, ::1],
    limits: Limits,
    bins: cython.pointer(Bin),
    side: cython.int,
    x: cython.double,
    y: cython.double,
    up: cython.double,
) -> cython.int:
    """1 if a point under the floor may be the mirror image of one above it, and -1 if the camera sees past that.

    Where that is out of view, a lower place on the same upright stands in. If none is in view, it is 0.
    """
    attempt: cython.int
    height: cython.double = -up
    slack: cython.double = 0.05 + 5 * limits.noise * (x * x + y * y + (mount[2, 3] - up) ** 2)
    for attempt in range(4):
        rise = height - mount[2, 3]
        depth = mount[0, 2] * x + mount[1, 2] * y + mount[2, 2] * rise
        right = mount[0, 0] * x + mount[1, 0] * y + mount[2, 0] * rise
        down = mount[0, 1] * x + mount[1, 1] * y + mount[2, 1] * rise
        index: cython.int = _index(right / depth / limits.pitch, down / depth / limits.pitch, side) if depth > 0 else -1
        if index >= 0 and bins[index].valid and _is_inside(bins + index, side):
            return 1 if bins[index].nearest < depth + slack else -1
        height = min(height, mount[2, 3]) * (0.5 if attempt else 0.9)
        if height < 2 * (limits.clearance + limits.slope * depth):  # it would pass for floor
            break
    return 0


def sweep(
    image: Pixel[:, :],
    camera: Camera,
    rays: cython.float[:, :, ::1],
    mount: cython.double[:, ::1],
    limits: Limits,
    strides: tuple[cython.int, cython.int],
    cell_grid: Cell[:, ::1],
    hole_grid: Cell[:, ::1],
    bin_grid: Bin[:, ::1],
    tiles: cython.int[:, :, ::1],
    sunken: cython.float[:, ::1],
) -> None:
    """`tiles` count the samples, the invalid ones and those that are too near. `sunken` is scratch, a row a sample.

    A point counts twice if the pixel above it has about its depth.
    """
    cells, holes = cython.address(cell_grid[0, 0]), cython.address(hole_grid[0, 0])
    bins = cython.address(bin_grid[0, 0])
    height: cython.int = image.shape[0]
    width: cython.int = image.shape[1]
    side: cython.int = cell_grid.shape[0]
    bins_across: cython.int = bin_grid.shape[0]
    per_fx, per_cell, per_bin, eye = 1 / camera.fx, 1 / limits.cell, 1 / limits.pitch, mount[2, 3]
    tiles_per_column: cython.double = cython.cast(cython.double, tiles.shape[1]) / width
    count: cython.int = 0
    index: cython.int
    i: cython.int
    j: cython.int
    for i in range((height + strides[0] - 1) // strides[0]):
        row: cython.int = i * strides[0]
        down: cython.double = (row - camera.cy) / camera.fy
        tile_row: cython.int = row * tiles.shape[0] // height
        v: cython.double = fabs(2.0 * row / height - 1)
        for j in range((width + strides[1] - 1) // strides[1]):
            column: cython.int = j * strides[1]
            right: cython.double = (column - camera.cx) * per_fx
            if rays.shape[0]:
                right, down = rays[row, column, 0], rays[row, column, 1]
            z: cython.double = image[row, column] * camera.unit
            if Pixel is cython.ushort:
                z = 0 if image[row, column] == 65535 else z
            tile = cython.address(tiles[tile_row, cython.cast(cython.int, column * tiles_per_column), 0])
            tile[0] += 1
            index = _index(right * per_bin, down * per_bin, bins_across)
            seen = cython.address(bins[max(index, 0)])  # the rim is never read
            rise: cython.double = mount[2, 0] * right + mount[2, 1] * down + mount[2, 2]
            meets_floor: cython.bint = eye + rise * limits.floor_range < 0
            if z == -INFINITY:
                tile[2], seen.valid, seen.nearest = tile[2] + 1, seen.valid + 1, 0
                continue
            if not z > 0 or (z == INFINITY and meets_floor):
                u: cython.double = fabs(2.0 * column / width - 1)
                tile[1] += 1
                if u + v / 2 < 0.95 and u * u + v * v < 1:
                    seen.invalid += 1
                else:  # some cameras never measure there
                    seen.corner += 1
                continue
            seen.valid += 1
            up: cython.double = z * rise + eye if z < INFINITY else INFINITY
            slack: cython.double = limits.slope * min(z, limits.max_depth)
            if up > limits.clearance + slack:
                seen.nearest = min(seen.nearest, z, limits.max_depth)
                if up >= limits.height or z > limits.max_depth:
                    continue
            elif up > -limits.step_down - slack:
                seen.low += up < -_LEVEL - slack / 4
                continue
            x: cython.double = z * (mount[0, 0] * right + mount[0, 1] * down + mount[0, 2])
            y: cython.double = z * (mount[1, 0] * right + mount[1, 1] * down + mount[1, 2])
            above: cython.double = image[row - 1 if row else 1 % height, column] * camera.unit
            weight: cython.double = 2 if fabs(above - z) < 0.05 * z else 1
            if up < 0:
                seen.sunken += 1
                sunken[count, 0], sunken[count, 1], sunken[count, 2], sunken[count, 3] = x, y, up, weight
                count += meets_floor and eye > 0
            else:
                index = _index(x * per_cell, y * per_cell, side)
                if index >= 0:
                    _mark(cells + index, weight, x, y, up)
                    cells[index].levels |= 1 << cython.cast(cython.int, up / limits.height * _LEVELS)
    shiny: cython.int = 0  # what cannot be told goes by the rest
    for i in range(count):
        verdict: cython.int = _reflects(mount, limits, bins, bins_across, sunken[i, 0], sunken[i, 1], sunken[i, 2])
        sunken[i, 4], shiny = verdict, shiny + (1 if verdict > 0 else 10 * verdict)
    for i in range(count):
        x, y, up = sunken[i, 0], sunken[i, 1], sunken[i, 2]
        if sunken[i, 4] >= (shiny <= 0):
            continue
        share = eye / (eye - up)  # of the ray, from which on it runs under the floor's plane
        step = limits.cell / (sqrt(x * x + y * y) + 1e-6)
        for j in range(1 if i % 3 else min(1 + cython.cast(cython.int, (1 - share) / step), _MAX_STEPS)):
            index = _index((share + j * step) * x * per_cell, (share + j * step) * y * per_cell, side)
            if index >= 0:
                _mark(holes + index, sunken[i, 3], (share + j * step) * x, (share + j * step) * y, up)


def columns_of(cell_grid: Cell[:, ::1], height: cython.double, out: cython.double[:, ::1]) -> int:
    """A row (x, y, bottom, top) for each unbroken stretch of height in a cell, as far as the cells around continue it.

    Noise spreads one surface over neighbouring cells. `out` needs six rows for each cell that has a point.
    """
    cells = cython.address(cell_grid[0, 0])
    side: cython.int = cell_grid.shape[0]
    count: cython.int = 0
    index: cython.int
    k: cython.int
    for index in range(side * side):
        cell = cells + index
        if cell.weight < 2:
            continue
        levels: cython.int = 0
        low, high = cell.low, cell.high
        for k in range(9):
            other = cell + (k // 3 - 1) * side + k % 3 - 1
            if other.weight:
                levels, low, high = levels | other.levels, min(low, other.low), max(high, other.high)
        first: cython.int = 0
        while levels >> first:
            last: cython.int = first
            while levels >> last & 1:
                last += 1
            if cell.levels & ((1 << last) - (1 << first)):
                out[count, 0], out[count, 1] = cell.x / cell.weight, cell.y / cell.weight
                out[count, 2], out[count, 3] = max(first * height / _LEVELS, low), min(last * height / _LEVELS, high)
                count += 1
            first = last + 1
    return count
