cdef double to_polygon(double[:, ::1] corners, double x, double y) noexcept
