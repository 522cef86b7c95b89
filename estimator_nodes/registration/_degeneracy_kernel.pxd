from estimator_nodes.geometry._matrix_kernel cimport Matrix, Vector

# One scalar measurement of (x, y, yaw).
ctypedef struct Residual:
    int sample
    double value
    double weight  # its inverse variance, times its robust weight
    Vector jacobian  # by the scan's normal
    Vector witness  # the same by the target's normal, or zero where the scan shows no shape

# The least squares problem of a set of residuals: information @ step = gradient. After the update, the pose's error
# is to be sheared: e += shear @ e.
ctypedef struct NormalEquations:
    Matrix information
    Vector gradient
    Matrix shear
    bint degenerate

cdef NormalEquations observable_part(Residual* residuals, int count, Matrix prior) noexcept
