cdef class CostField:
    cdef double[:, ::1] _points, _corners, _footpaths, _blind_corners
    cdef int[::1] _starts, _nearest
    cdef double _box[4]
    cdef double _max_pad, _x0, _y0
    cdef int _side
    cdef readonly double radius
    cdef int _index(self, double metres) noexcept
    cdef double _to_point(self, int point, double x, double y) noexcept
    cdef int _nearest_to(self, int column, int row) noexcept
    cpdef double distance(self, double x, double y) noexcept
    cpdef double slack(self, double x, double y, double yaw) noexcept
    cpdef double traffic(self, double x, double y) noexcept
    cpdef double blind_gap(self, double x, double y, double dx, double dy, double travel) noexcept
