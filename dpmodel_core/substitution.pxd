from libc.stdint cimport int32_t

from dpmodel_core.blocks cimport Block
from dpmodel_core.exits cimport Exits
from dpmodel_core.noisy cimport Noisy
from dpmodel_core.offsets cimport Values

# b <- L^-1 b.
cdef void substitute_forward(const Block* block, Noisy* b, Values* v) noexcept nogil
# Solves the first `steps` equations of U v = b + (the exits' weights times their values), into
# the block's states of `v`. The states of the later steps are set already.
cdef int substitute_back(
    const Block* block, int32_t steps, const Noisy* b, const Exits* exits, Values* v
) except -1 nogil
