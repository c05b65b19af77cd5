"""The improvement step: compare each state's actions lexicographically, one order at a time.

Each state has a leader, at first the policy's own pair, and a set of pairs that have tied with
it so far. A leader is displaced only by a lead that rounding cannot explain, so nothing cycles.
Plain scores settle most states; only the pairs close to the best are compared with care.
"""

import numpy as np

cimport cython
from cython.parallel cimport prange
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t, uint8_t

from dpmodel_core.coefficient cimport Coefficient
from dpmodel_core.comparison cimport CLEAR_LEAD, Lead, compare_pairs
from dpmodel_core.equation cimport Equation
from dpmodel_core.expansion cimport Expansion
from dpmodel_core.noisy cimport Noisy, is_zero, tolerance
from dpmodel_core.offsets cimport GROUND, NO_STATE, Values
from dpmodel_core.process cimport Arrays, Process
from dpmodel_core.scores cimport (
    CHUNKS, Podium, Scorer, Scores, chunk_start, enter, rank_pairs, score,
)

cdef enum:  # what is known of a pair
    TIED = 1
    BLURRED = 2  # its tie in bias was too coarse to see differences as large as the rewards
    DISTINCT = 4  # at some interest rate it differs from the leader
    MATERIAL = 8  # and by an amount that could matter

cdef enum:
    NOT_LEVEL = -1

# A pair leaves a tie at this share of the tolerance, so that a new leader is not displaced back.
cdef double LEAVING_SHARE = 0.25
cdef double VISITS = 4096  # over which a loss that is let pass may add up, and still be let pass
cdef double BLUR = 1e-3  # of the largest reward
# A material lead is this share of the largest reward, and this many tolerances.
cdef double MATERIAL_SHARE = 1e-12, MATERIAL_LEAD = 4096


cdef struct Round:
    Equation equation
    Scores scores
    double patience  # a lead must be this many tolerances to displace a leader
    double least_lead  # and this much besides
    double margin  # scores further than this below the best are surely worse
    bint opening  # every pair is tied, and `flags` and `contested` are unset
    const int32_t* levels  # by row: the offset that all its targets have exactly; or NULL
    const int64_t* policy
    int64_t* leaders
    uint8_t* flags  # by pair; they hold only in contested states
    uint8_t* contested


cdef struct Tally:
    int64_t displaced
    int64_t contested
    int32_t doubt  # a state whose verdict cannot be trusted
    int32_t blurred  # a state that still has a blurred tie
    double widest  # the largest tolerance of a tie


@cython.final
cdef class Contest:
    """Call `begin` with a policy, then `narrow` after each order of its expansion."""

    cdef Process process
    cdef Scorer scorer
    cdef bint begun
    cdef bint opening
    cdef const int64_t[::1] policy
    cdef int64_t[::1] leading
    cdef uint8_t[::1] flags
    cdef uint8_t[::1] open_states
    cdef int32_t[::1] levels
    cdef public double patience
    cdef public double least_bias_lead  # as a share of the largest reward
    cdef readonly int64_t displaced  # states whose leader changed in the last round
    cdef readonly int64_t contested  # states that still have a tie
    cdef readonly int32_t doubt  # -1, or a state that the last round may have misjudged
    cdef readonly int32_t blurred  # -1, or a state with a tie that may hide a difference in bias
    cdef readonly double widest  # the largest tolerance of a tie, in the last round's scale

    def __cinit__(self, Process process not None, int threads):
        cdef const Arrays* a = &process.arrays
        self.process, self.scorer = process, Scorer(process, threads)
        self.patience = 1
        self.flags = np.zeros(a.n_pairs, np.uint8)
        self.open_states = np.zeros(a.n_states, np.uint8)
        self.levels = np.empty(self.scorer.row_values.shape[0], np.int32)

    def begin(self, const int64_t[::1] pairs not None):
        self.process.check_policy(pairs)
        self.policy, self.leading = pairs, np.array(pairs)
        self.opening, self.displaced, self.doubt, self.blurred = True, 0, NO_STATE, NO_STATE
        self.contested, self.begun = self.process.arrays.n_states, True

    @property
    def leaders(self):
        return np.asarray(self.leading) if self.begun else np.empty(0, np.int64)

    def narrow(self, Expansion expansion not None):
        """Judge the tied pairs by the expansion's latest order."""
        cdef Round round
        cdef Tally[CHUNKS] tallies
        cdef int chunk
        self.displaced, self.doubt, self.widest = 0, NO_STATE, 0
        if not self.prepare(expansion, &round):
            return
        with nogil:
            for chunk in prange(CHUNKS, num_threads=self.scorer.team, schedule="dynamic"):
                tallies[chunk] = judge_chunk(&round, chunk)
        self.opening, self.contested, self.blurred = False, 0, NO_STATE
        for chunk in range(CHUNKS):
            self.displaced += tallies[chunk].displaced
            self.contested += tallies[chunk].contested
            self.widest = max(self.widest, tallies[chunk].widest)
            self.doubt = max(self.doubt, tallies[chunk].doubt)
            self.blurred = max(self.blurred, tallies[chunk].blurred)

    def probe(self, Expansion expansion not None):
        """Note the tied pairs that differ from their leaders in the expansion's latest order."""
        cdef Round round
        cdef const Arrays* a = &self.process.arrays
        cdef int32_t s
        if self.opening or not self.prepare(expansion, &round):
            raise ValueError("a probe needs ties, and a discounted value")
        with nogil:
            for s in prange(a.n_states, num_threads=self.scorer.team, schedule="static"):
                if round.contested[s]:
                    probe_state(&round, s)

    def drop_lasting_ties(self, bint keep_slight):
        """End the ties that no probe could break, and perhaps those that it only just could."""
        cdef int kept = DISTINCT if keep_slight else MATERIAL
        cdef const Arrays* a = &self.process.arrays
        cdef int32_t s
        cdef int64_t k
        self.contested, self.blurred = 0, NO_STATE
        with nogil:
            for s in range(a.n_states):
                if not self.open_states[s]:
                    continue
                self.open_states[s] = False
                for k in range(a.pair_starts[s], a.pair_starts[s + 1]):
                    if self.flags[k] & kept:
                        self.open_states[s] = True
                        self.blurred = s if self.flags[k] & BLURRED else self.blurred
                    elif k != self.leading[s]:
                        self.flags[k] = 0
                self.contested += self.open_states[s]

    cdef int prepare(self, Expansion expansion, Round* round) except -1:
        """Fill in a round. Return False if the order is the same in all states, so all tie."""
        cdef const Arrays* a = &self.process.arrays
        cdef Coefficient latest = expansion.latest()
        if expansion.process is not self.process or not self.begun:
            raise ValueError("the contest has not begun, or is of another process")
        if latest.values.level != GROUND:
            return False
        expansion.describe(latest.order, &round.equation)
        round.patience = max(self.patience, 1)
        round.least_lead = max(self.least_bias_lead, 0) if latest.order == 0 else 0
        round.margin = round.least_lead + 4 * round.patience * self.process.largest_sum * tolerance(
            Noisy(0, latest.largest_noise, 0, 0), 2 * latest.largest + (latest.order == 0)
        )
        round.opening, round.levels = self.opening, NULL
        round.policy, round.leaders = &self.policy[0], &self.leading[0]
        round.flags, round.contested = &self.flags[0], &self.open_states[0]
        with nogil:
            self.scorer.prepare(round.equation.reward_scale, &latest.plain[0])
            round.scores = self.scorer.scores
            if latest.order < 0 and self.levels.shape[0]:
                find_levels(a, &latest.values, &self.levels[0])
                round.levels = &self.levels[0]
        return True


cdef void find_levels(const Arrays* a, const Values* v, int32_t* levels) noexcept nogil:
    """Gains are mostly equal, and two rows that reach only the same one tie without a look."""
    cdef int32_t i, t
    cdef int64_t p
    for i in range(a.n_rows):
        levels[i] = v.bases[a.targets[a.row_starts[i]]] if a.leaks[i] == 0 and (
            a.row_starts[i] < a.row_starts[i + 1]
        ) else NOT_LEVEL
        for p in range(a.row_starts[i], a.row_starts[i + 1]):
            t = a.targets[p]
            if v.bases[t] != levels[i] or not is_zero(v.deviations[t]):
                levels[i] = NOT_LEVEL


cdef Tally judge_chunk(const Round* round, int chunk) noexcept nogil:
    cdef const Arrays* a = round.scores.arrays
    cdef int32_t s
    cdef Tally tally = Tally(0, 0, NO_STATE, NO_STATE, 0)
    for s in range(chunk_start(a, chunk), chunk_start(a, chunk + 1)):
        if round.opening:
            screen(round, s, rank_pairs(&round.scores, s), &tally)
        elif not round.contested[s]:
            continue
        elif round.equation.order <= 0:
            screen(round, s, rank_tied(round, s), &tally)
        else:  # past the bias few pairs are left, and how clearly each of them loses matters
            judge_closely(round, s, round.leaders[s], &tally)
    return tally


cdef inline Podium rank_tied(const Round* round, int32_t s) noexcept nogil:
    cdef int64_t k
    cdef Podium podium = Podium(round.leaders[s], -INFINITY, -INFINITY)
    for k in range(round.scores.arrays.pair_starts[s], round.scores.arrays.pair_starts[s + 1]):
        if round.flags[k]:
            enter(&podium, k, score(&round.scores, k))
    return podium


cdef inline void screen(const Round* round, int32_t s, Podium podium, Tally* tally) noexcept nogil:
    """Settle a state by its plain scores, or else pass on the pairs that are close to the best."""
    cdef int64_t k
    cdef double floor = podium.best - round.margin
    if podium.second < floor:
        tally.displaced += round.leaders[s] != podium.pair
        round.leaders[s], round.contested[s] = podium.pair, False
        return
    for k in range(round.scores.arrays.pair_starts[s], round.scores.arrays.pair_starts[s + 1]):
        if round.opening or round.flags[k]:
            round.flags[k] = TIED if k == podium.pair or score(&round.scores, k) >= floor else 0
    judge_closely(round, s, podium.pair, tally)


cdef void judge_closely(const Round* round, int32_t s, int64_t top, Tally* tally) noexcept nogil:
    """Find the leader among the pairs still flagged, and keep those that tie with it."""
    cdef const Arrays* a = round.scores.arrays
    cdef int64_t k, leader = round.leaders[s] if round.flags[round.leaders[s]] else top
    cdef int64_t first = a.pair_starts[s], end = a.pair_starts[s + 1], unchecked = first
    cdef bint contested = False
    if top != leader and wins(round, lead_over(round, s, top, leader), round.flags[top]):
        round.flags[leader] = 0
        leader = top
    for k in range(first, end):
        if round.flags[k] and k != leader and challenge(round, s, k, leader, tally):
            round.flags[leader] = 0
            leader, unchecked = k, k
    for k in range(first, unchecked):
        if round.flags[k]:
            challenge(round, s, k, leader, tally)
    for k in range(first, end):
        contested |= round.flags[k] != 0 and k != leader
    tally.displaced += leader != round.leaders[s]
    tally.contested += contested
    round.leaders[s], round.contested[s] = leader, contested


cdef inline bint challenge(
    const Round* round, int32_t s, int64_t k, int64_t leader, Tally* tally
) noexcept nogil:
    """Return whether pair k beats the leader. If it does not, update its flags."""
    cdef const Arrays* a = round.scores.arrays
    cdef int order = round.equation.order
    cdef int64_t former = round.leaders[s]
    cdef Lead lead = lead_over(round, s, k, leader)
    if wins(round, lead, round.flags[k]):
        return True
    if order < 0 and lead.amount == 0 == lead.tolerance:
        return False
    cdef bint ahead = order > 0 and lead.amount > lead.tolerance
    if ahead or -lead.amount > LEAVING_SHARE * lead.tolerance + round.least_lead / VISITS:
        if order > 0 and is_doubtful(lead, round.flags[k]):
            tally.doubt = s
        round.flags[k] = 0
    elif order >= 0 and a.pair_rows[k] == a.pair_rows[leader]:
        round.flags[k] = 0  # the same row and reward: no later order can differ
    elif leader != former and not wins(round, lead_over(round, s, k, former), round.flags[k]):
        round.flags[k] = 0  # a coarse tie with the new leader must not undo its improvement
    else:
        tally.widest = max(tally.widest, lead.tolerance)
        if order == 0 and lead.tolerance > BLUR:
            round.flags[k] |= BLURRED
        if round.flags[k] & BLURRED:
            tally.blurred = s
    return False


cdef inline bint wins(const Round* round, Lead lead, uint8_t flags) noexcept nogil:
    """Past the bias, a slight lead is mostly the echo of a slighter one at an earlier order, which
    may have had the other sign. Unless the pairs really differ, it is no reason to change."""
    cdef bint slight = round.equation.order > 0 and not flags & MATERIAL
    cdef double tolerances = max(round.patience, CLEAR_LEAD if slight else 1)
    return lead.amount > tolerances * lead.tolerance + round.least_lead


cdef inline bint is_doubtful(Lead lead, uint8_t flags) noexcept nogil:
    return flags & BLURRED or (flags & MATERIAL and fabs(lead.amount) < CLEAR_LEAD * lead.tolerance)


cdef inline Lead lead_over(const Round* round, int32_t s, int64_t k, int64_t rival) noexcept nogil:
    cdef const int32_t* rows = round.scores.arrays.pair_rows
    if round.levels != NULL and round.levels[rows[k]] == round.levels[rows[rival]] != NOT_LEVEL:
        return Lead(0, 0)
    return compare_pairs(&round.equation, s, k, rival, rival == round.policy[s])


cdef void probe_state(const Round* round, int32_t s) noexcept nogil:
    cdef const Arrays* a = round.scores.arrays
    cdef int64_t k
    cdef Lead lead
    for k in range(a.pair_starts[s], a.pair_starts[s + 1]):
        if round.flags[k] and k != round.leaders[s]:
            lead = lead_over(round, s, k, round.leaders[s])
            if fabs(lead.amount) > lead.tolerance:
                round.flags[k] |= DISTINCT
            if fabs(lead.amount) > max(MATERIAL_LEAD * lead.tolerance, MATERIAL_SHARE):
                round.flags[k] |= MATERIAL


def leads(Expansion expansion not None, int32_t s, int64_t own):
    """Return each pair's lead in state s over the policy's pair `own`, at the latest order.

    Leads that rounding could explain are 0. They are in the scale of that order's stored values.
    """
    cdef const Arrays* a = &expansion.process.arrays
    cdef Coefficient latest = expansion.latest()
    if not (0 <= s < a.n_states and a.pair_starts[s] <= own < a.pair_starts[s + 1]):
        raise ValueError(f"pair {own} does not belong to state {s}")
    cdef double[::1] amounts = np.zeros(a.pair_starts[s + 1] - a.pair_starts[s])
    cdef Equation equation
    cdef Lead lead
    cdef int64_t k
    expansion.describe(latest.order, &equation)
    if latest.values.level == GROUND:
        for k in range(a.pair_starts[s], a.pair_starts[s + 1]):
            lead = compare_pairs(&equation, s, k, own, True)
            amounts[k - a.pair_starts[s]] = lead.amount if fabs(lead.amount) > lead.tolerance else 0
    return np.asarray(amounts)
