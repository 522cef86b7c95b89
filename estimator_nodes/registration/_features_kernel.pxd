cdef enum:
    MAX_SAMPLES = 128

cdef enum Shape:
    IRREGULAR
    POST  # a short thing that stands before all else: a point
    FLAT  # straighter than a person is
    WALL  # and for longer than a person is wide

# In the base frame. The normal faces the sensor, and is zero where there is none.
ctypedef struct Sample:
    double x
    double y
    double normal_x
    double normal_y
    double range
    double weight  # its effective number of measurements
    int segment
    Shape shape
    bint moving

cdef class Features:
    cdef Sample samples[MAX_SAMPLES]
    cdef readonly int count
    cdef readonly double weight, depth, sigma, cone, origin_x, origin_y
    cdef readonly object points
    cdef Features _empty(self)
    cdef void _keep(self, Sample* samples, int count) noexcept
