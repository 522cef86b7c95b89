# A ray on its way through a grid, in cells. It is in (column, row) from `entered` to the lesser of the next two.
ctypedef struct Walk:
    Py_ssize_t column
    Py_ssize_t row
    double entered
    double next_column
    double next_row
    double per_column
    double per_row
    int column_step
    int row_step

cdef inline Walk begin_walk(double x, double y, double dx, double dy, double start) noexcept nogil:
    """At the distance `start` along the ray from (x, y), whose direction has length 1."""
    cdef Walk walk
    x, y = x + start * dx, y + start * dy
    walk.column, walk.row, walk.entered = <Py_ssize_t>x - (x < 0), <Py_ssize_t>y - (y < 0), start
    walk.column_step, walk.row_step = 1 if dx >= 0 else -1, 1 if dy >= 0 else -1
    walk.per_column, walk.per_row = 1 / (walk.column_step * dx + 1e-12), 1 / (walk.row_step * dy + 1e-12)
    walk.next_column = start + walk.per_column * (walk.column + 1 - x if dx >= 0 else x - walk.column)
    walk.next_row = start + walk.per_row * (walk.row + 1 - y if dy >= 0 else y - walk.row)
    return walk

cdef inline void next_cell(Walk* walk) noexcept nogil:
    if walk.next_column < walk.next_row:
        walk.entered, walk.column = walk.next_column, walk.column + walk.column_step
        walk.next_column += walk.per_column
    else:
        walk.entered, walk.row = walk.next_row, walk.row + walk.row_step
        walk.next_row += walk.per_row

cpdef enum Ending:
    ON_WALL
    SHORT
    THROUGH
    UNMAPPED

cdef class RayCaster:
    cdef signed char[:, :] _cells
    cdef unsigned char[:, ::1] _centimetres
    cdef int[:, ::1] _nearest
    cdef float[:, ::1] _pieces
    cdef unsigned char[::1] _movable
    cdef double _x, _y, _cos, _sin, _cell
    cdef Ending ending(self, double x, double y, double tolerance) noexcept
    cdef double crossing(self, double x0, double y0, double x, double y, double tolerance) noexcept
