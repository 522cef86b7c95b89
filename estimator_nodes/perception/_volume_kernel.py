# cython: infer_types=True
"""The upright structure of a 3D cloud, seen from above."""

import cython
from cython.cimports.libc.math import fabs, sqrt

_CELL = cython.declare(cython.float, 0.12)  # m of range near the sensor; cells grow with the range
_UPRIGHT = cython.declare(cython.float, 0.12)  # m of height over which the points of a cell must spread


def flatten(
    points: cython.float[:, :],
    mount: cython.double[:, ::1],
    heights: tuple[cython.double, cython.double],
    limits: tuple[cython.double, cython.double],
    only_upright: cython.bint,
    cells: cython.float[:, :, ::1],
    out: cython.double[:, ::1],
) -> int:
    """One point for each sector: the nearest upright thing in the band of heights, or else, unless
    `only_upright`, the farthest thing.

    `cells` comes zeroed: for each sector and range, the count, the sums of x and y, and the extremes of the height.
    """
    sectors: cython.int = cells.shape[0]
    rings: cython.int = cells.shape[1]
    count: cython.int = 0
    i: cython.Py_ssize_t
    ring: cython.int
    cell: cython.p_float
    with cython.nogil:
        for i in range(points.shape[0]):
            a, b, c = points[i, 0], points[i, 1], points[i, 2]
            z = mount[2, 0] * a + mount[2, 1] * b + mount[2, 2] * c + mount[2, 3]
            if not heights[0] <= z <= heights[1]:  # NaN fails this
                continue
            x = mount[0, 0] * a + mount[0, 1] * b + mount[0, 2] * c
            y = mount[1, 0] * a + mount[1, 1] * b + mount[1, 2] * c
            reach = sqrt(x * x + y * y)
            if not limits[0] < reach < limits[1]:
                continue
            slope = y / (fabs(x) + fabs(y))  # it rises with the bearing, and needs no arc tangent
            turn = (1 + slope if x >= 0 else 3 - slope) / 4
            ring = cython.cast(cython.int, reach / (_CELL + reach / rings))
            cell = cython.address(
                cells[min(cython.cast(cython.int, turn * sectors), sectors - 1), min(ring, rings - 1), 0]
            )
            cell[3], cell[4] = (min(cell[3], z) if cell[0] else z), (max(cell[4], z) if cell[0] else z)
            cell[0], cell[1], cell[2] = cell[0] + 1, cell[1] + x, cell[2] + y
        for i in range(sectors):
            seen: cython.bint = False
            for ring in range(rings):
                cell = cython.address(cells[i, ring, 0])
                if not cell[0]:
                    continue
                if ring + 1 < rings and cell[5] and not (cell[4] - cell[3] > _UPRIGHT) ^ (cell[9] - cell[8] > _UPRIGHT):
                    cell[0], cell[1], cell[2] = cell[0] + cell[5], cell[1] + cell[6], cell[2] + cell[7]  # it straddles
                    cell[3], cell[4] = min(cell[3], cell[8]), max(cell[4], cell[9])
                out[count, 0], out[count, 1] = cell[1] / cell[0] + mount[0, 3], cell[2] / cell[0] + mount[1, 3]
                seen = not only_upright
                if cell[4] - cell[3] > _UPRIGHT:
                    seen = True
                    break
            count += seen
    return count
