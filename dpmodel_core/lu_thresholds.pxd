# Every threshold of the Markowitz LU.

cdef extern from *:
    # The bound on L for a generator. Its U is bounded by 1, since a pivot is its row's sum.
    const double ROOK_BOUND "2.0"
    # Epsilon to the power 2/3. The paper's rank test (section 6) calls a pivot negligible if it
    # is at most this times the larger of 1 and the largest entry in its column of U.
    const double RANK_TOLERANCE "3.666852862501036e-11"
    # Below this, the terms that make up a generator's pivot may have lost digits to underflow.
    const double SMALLEST_PIVOT "1e-290"
    # The share of the last step's block that a state on one side of it is taken to cover.
    # On directed grids, this leaves a third of the work of the plain Markowitz count.
    const double LIKELY_OVERLAP "0.4"
    # The dense finish starts when this share of what remains is filled.
    const double DENSE_SHARE "0.15"

cdef enum:
    SEARCH_LINES = 4  # the search stops after this many lines that offer a pivot
    LONG_LINE = 128  # a line is long if it has more entries than this,
    LONG_RATIO = 16  # and this many times more than the line that crosses it
    PANEL = 32  # dense steps whose updates are applied together; at most MAX_PANEL
    DENSE_SPEEDUP = 12  # dense multiply-adds in the time of a sparse one
