from estimator_nodes.geometry._matrix_kernel cimport Matrix, Vector
from estimator_nodes.registration._degeneracy_kernel cimport Residual
from estimator_nodes.registration._features_kernel cimport Features, Sample

# A sample in the target's frame. With no normal of its own, it takes the direction to the sensor for one.
ctypedef struct Query:
    double x
    double y
    double normal_x
    double normal_y
    bint has_normal
    bint is_post

# A piece of the target's surface. Its normal faces the query, and is zero if the piece is a point.
ctypedef struct Surface:
    double x
    double y
    double normal_x
    double normal_y
    double half_length
    bint movable

cdef class Target:
    cdef public double sigma, depth, gain
    cdef bint nearest(self, Query* query, double gate, Surface* found) noexcept
    cdef bint pair(self, Features scan, int index, Vector pose, double c, double s, double gate, Surface* found) noexcept
    cdef double variance(self, Features scan, int index) noexcept

cdef class Match:
    cdef Vector start, shift, gradient
    cdef Matrix hessian, prior, shear
    cdef readonly double log_likelihood, score, strain, inliers, displaced, paired, fixed_segments, segments
    cdef readonly double offset, peak
    cdef readonly bint degenerate
    cdef int _linearize(self, Target target, Features scan, double on, double moved, Matrix blur, Residual* out) noexcept
    cdef Matrix _posterior(self) noexcept
    cdef Match _with(self, Matrix hessian, Vector gradient)
