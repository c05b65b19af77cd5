from libc.stdint cimport int32_t, int64_t

from dpmodel_core.gmres cimport Splitting


# A single-precision copy of a Splitting whose order is the given one, and whose weights are 1 / n.
# Rows are divided by their diagonal, and padded with zeros to fill slices. A zeroed struct is
# empty, and safe to free.
cdef struct Slices:
    int64_t count
    int64_t* starts
    int32_t* indices
    float* values
    float* lift


# Fills the empty `out`, or leaves it empty if the rows are too uneven for slices to pay.
cdef int pack_slices(const Splitting* m, Slices* out) except -1 nogil
cdef void free_slices(Slices* slices) noexcept nogil

# Like gmres.iterate(), but it achieves no more than single precision can. Returns 0, with `r`
# unchanged, as soon as the sweeps converge slowly.
cdef int iterate_in_single(
    Splitting* m, const Slices* slices, double* r, double reduction
) except -1 nogil
