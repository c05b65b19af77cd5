"""Loops over the compiler's columns, each of which would take NumPy several times as long."""

import numpy as np

from libc.math cimport isfinite
from libc.stdint cimport INT64_MAX, int64_t, uint64_t


def unroll_from(const int64_t[::1] firsts not None, const int64_t[::1] lengths not None):
    """Return `(owners, places)`: row `i` owns `lengths[i]` places, from `firsts[i]` on."""
    cdef int64_t i, k, first, length, total = 0
    if firsts.shape[0] != lengths.shape[0]:
        raise ValueError("each row must have a first place and a length")
    for i in range(lengths.shape[0]):
        if not 0 <= lengths[i] <= INT64_MAX - total:
            raise ValueError(f"row {i} cannot have the length {lengths[i]}")
        total += lengths[i]
    both = np.empty(total, np.int64), np.empty(total, np.int64)
    cdef int64_t[::1] owners = both[0], places = both[1]
    with nogil:
        total = 0
        for i in range(lengths.shape[0]):
            first, length = firsts[i], lengths[i]
            for k in range(length):
                owners[total + k], places[total + k] = i, first + k
            total += length
    return both


def sum_groups(const int64_t[::1] groups not None, const double[::1] terms not None, int64_t size):
    """Add up the terms of each of `size` groups, in their order.

    Within a run of one group the rounding errors are added up too (Knuth's two-sum), so that
    a long run is as accurate as a short one.
    """
    cdef int64_t group = 0, p = 0, n = groups.shape[0]
    cdef double total, lost, before, added
    if terms.shape[0] != n:
        raise ValueError("each term must have a group")
    result = np.zeros(size)
    cdef double[::1] sums = result
    with nogil:
        while p < n and <uint64_t>groups[p] < <uint64_t>size:
            group, total, lost = groups[p], sums[groups[p]], 0
            while p < n and groups[p] == group:
                before, total = total, total + terms[p]
                added = total - before
                lost += (before - (total - added)) + (terms[p] - added)
                p += 1
            sums[group] = total + lost if isfinite(lost) else total
    if p < n:
        raise ValueError(f"the groups must lie in 0..{size - 1}")
    return result


def gather(const int64_t[::1] source not None, const int64_t[::1] places not None):
    """Return `source[places]`, or None if a place is negative or too large."""
    cdef int64_t i, n = places.shape[0]
    cdef uint64_t size = source.shape[0]
    result = np.empty(n, np.int64)
    cdef int64_t[::1] found = result
    for i in range(n):
        if <uint64_t>places[i] >= size:
            return None
        found[i] = source[places[i]]
    return result


def add_within(
    const int64_t[::1] a not None, const int64_t[::1] b not None, bint subtract, int bits
):
    """Return `a + b` or `a - b`, or None unless all of it lies in -2^bits..2^bits - 1.

    One of the two may be a single number. Both must be below 2^62 in size.
    """
    cdef int64_t i, n = b.shape[0] if a.shape[0] == 1 else a.shape[0]
    if b.shape[0] not in (1, n) or not 0 <= bits <= 61:
        raise ValueError("the columns must be equally long, and the bits at most 61")
    result = np.empty(n, np.int64)
    cdef int64_t[::1] sums = result
    # -b is (b ^ -1) + 1. Shifted up by 2^bits, a sum in range has no higher bit than that.
    cdef uint64_t total, flip = -<uint64_t>subtract, shift = <uint64_t>1 << bits, seen = 0
    cdef uint64_t single
    if a.shape[0] == b.shape[0]:
        for i in range(n):
            sums[i] = total = a[i] + (b[i] ^ flip) - flip
            seen |= total + shift
    elif a.shape[0] == 1:
        single = a[0] - flip
        for i in range(n):
            sums[i] = total = single + (b[i] ^ flip)
            seen |= total + shift
    else:
        single = (b[0] ^ flip) - flip
        for i in range(n):
            sums[i] = total = a[i] + single
            seen |= total + shift
    return None if seen >> (bits + 1) else result
