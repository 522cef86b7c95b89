ctypedef struct Vector:
    double at[3]

ctypedef struct Matrix:
    double at[3][3]

cdef Vector vector(double x, double y, double z) noexcept
cdef Matrix diagonal(double x, double y, double z) noexcept
cdef Matrix from_array(double[:, :] array) noexcept
cdef object to_array(Matrix a)
cdef double dot(Vector u, Vector v) noexcept
cdef Vector add(Vector u, double factor, Vector v) noexcept
cdef Vector times(Matrix a, Vector v) noexcept
cdef Matrix plus(Matrix a, double factor, Matrix b) noexcept
cdef Matrix outer(Vector u, Vector v) noexcept
cdef Matrix product(Matrix a, Matrix b) noexcept
cdef Matrix transposed(Matrix a) noexcept
cdef Matrix congruent(Matrix a, Matrix b) noexcept
cdef double determinant(Matrix a) noexcept
cdef Matrix inverse(Matrix a) noexcept
cdef Matrix cholesky(Matrix a) noexcept
cdef Matrix eigenvectors(Matrix a, Vector* values) noexcept
