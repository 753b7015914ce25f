# The matrix A = (1 - alpha) * step probabilities, read from the graph's own arrays.
#
# No share is stored. That of an arc follows from its weight, if its row holds any, and from the
# total weight of its row.

from core cimport i64, u32
from work_queue cimport Run, take_run

cdef struct Matrix:
    i64 local  # vertices
    i64 arcs
    const i64 *offsets
    const u32 *heads
    const i64 *weight_offsets  # NULL if no row holds weights
    const double *weights
    const double *total_weights
    double onward  # 1 - alpha

# Of the arcs of one vertex.
cdef struct Shares:
    const double *weights  # by the number of the arc, or NULL if each share is `scale`
    double scale


cdef inline Matrix matrix_at(matrix) except *:
    """From what `matrix_of` in products.pyx made. The caller must keep its arrays alive."""
    return (<const Matrix *><const char *>matrix)[0]


cdef inline i64 degree_of(const Matrix *matrix, i64 vertex) noexcept nogil:
    return matrix.offsets[vertex + 1] - matrix.offsets[vertex]


cdef inline Shares shares_of(const Matrix *matrix, i64 vertex) noexcept nogil:
    """For a vertex that has arcs."""
    cdef const i64 *held = matrix.weight_offsets
    if held == NULL or held[vertex] == held[vertex + 1]:
        return Shares(NULL, matrix.onward / degree_of(matrix, vertex))
    cdef const double *weights = matrix.weights + held[vertex] - matrix.offsets[vertex]
    return Shares(weights, matrix.onward / matrix.total_weights[vertex])


cdef inline double share_at(Shares shares, i64 arc) noexcept nogil:
    if shares.weights == NULL:
        return shares.scale
    return shares.weights[arc] * shares.scale


cdef inline bint take_vertices(i64 *queue, const Matrix *matrix, Run *run) noexcept nogil:
    """Like `take_run` for all local vertices, in runs of equal work however skewed the degrees."""
    if not take_run(queue, matrix.arcs + matrix.local, run):
        return False
    run.start, run.end = vertex_at(matrix, run.start), vertex_at(matrix, run.end)
    return True


cdef inline i64 vertex_at(const Matrix *matrix, i64 work) noexcept nogil:
    """The first vertex that has so many arcs and vertices before it."""
    cdef i64 middle, low = 0, high = matrix.local
    while low < high:
        middle = (low + high) >> 1
        if matrix.offsets[middle] + middle < work:
            low = middle + 1
        else:
            high = middle
    return low
