# Every threshold that bears on a class's route. None of them changes what the answer is.
# Work is counted in multiply-adds, and n is the number of states in the class.

cdef enum:
    # Rook LU is taken at once...
    SMALL_CLASS = 1500  # up to this n, where even complete fill is cheap
    SMALL_WORK = 10_000_000  # or if elimination in the given order would cost less than this,
    NARROW_WORK = 30  # plus this for each entry

    # A hub has this many times the mean degree, and at least sqrt(n) / 2. It goes last.
    HUB_DEGREE = 8

    # A graph expands if, in a search that reaches...
    BALL = 1024  # this many states, or n / 4,
    BALL_ROWS = 32  # through at least this many rows,
    FRONTIER_PERCENT = 33  # this share of the states is still on the frontier,
    NOVELTY_PERCENT = 50  # and this share of the entries led to a new state

    # Trees expand too, and they and one-way flows dissect badly, yet they need little fill.
    # So rook LU has a trial...
    TREE_DEGREE = 4  # on an expanding graph with at most this many entries a row,
    TREE_WORK = 20  # with this budget for each entry;
    GRID_WORK = 100  # and where dissection would cost more than this times n^1.5,
    TRIAL_SHARE = 25  # with that cost over this as the budget,
    TRIAL_WORK = 200  # but at most this for each entry

    LEAF = 10  # dissection stops at parts of this size
    KEPT_ORDERINGS = 4
    REUSE_PERCENT = 150  # an ordering is used again while the work stays within this of its first

    QUICK_SWEEPS = 150  # for the probe of an expanding graph
    RUINOUS_SWEEPS = 3000  # Krylov is also tried if dissection would take longer than this,
    PATIENCE_SHARE = 16  # with that time over this for the probe,
    PATIENT_SWEEPS = 4000  # but at most this
    SWEEP_WORK = 20  # dense multiply-adds that take as long as one entry of a sweep
    AFFORDABLE_CLASS = 4000  # up to this n, complete fill is slow but bearable

    MODEST_FACTOR = 32  # the anchor stays unless another state is this much more visited
    SHORT_LIFE = 1000  # periods; in a class that is left sooner, any anchor will do
    ANCHOR_TRIES = 8
    SHORT_WALK = 20_000  # entries read to guess an anchor for Krylov, where it matters little

cdef extern from *:
    # Cython has no floating constants, so these are given by their C text.
    const double WELL_CONDITIONED "12.0"  # times sqrt(n); past this, Krylov refines once more
    const double ILL_CONDITIONED "1e10"  # past this, Krylov is not trusted,
    const double FAIRLY_CONDITIONED "1e4"  # nor past this in an affordable class
    const double HOPELESS_WORK "1e14"  # hours; factors that need more are refused
