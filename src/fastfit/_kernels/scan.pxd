# The first look at a block: which rows are used, how far their values reach, and a checksum.
#
# A row that is missing, not selected or surplus gets a weight of zero. It then adds exact
# zeros to every sum, which is why a fit cannot tell what its neighbours hold.

from libc.math cimport INFINITY, NAN
from libc.stdint cimport uint64_t

from fastfit._kernels.compensated cimport two_sum
from fastfit._kernels.inputs cimport N_ROLES, OFFSET, RESPONSE, SELECTION, TRIALS, WEIGHT, Plan
from fastfit._kernels.job cimport Arena
from fastfit._kernels.panel cimport Panel, own_row, take
from fastfit._kernels.simd cimport (
    W, any_lane, at_most, bits, choose, equal, every_lane, fill, integers_of, is_nan, mask,
    max_lanes, min_lanes, nonzero, only, only_bits, scramble, splat, splat_bits, sum_lanes, vec,
    vmax, vmin,
)


cdef struct Census:
    vec count  # rows used
    vec gaps  # selected rows with a missing value in the design
    vec lost  # rows that only a missing response rules out
    bits design_checksum, response_checksum
    bint dirty  # some value is missing or infinite, or some row is switched off
    vec* low  # extents of x, y and the weights over the rows used
    vec* high


cdef inline void lay_out_census(Census* census, Arena* arena, const Plan* plan) noexcept nogil:
    census.low = take(arena, plan.k + 2)
    census.high = take(arena, plan.k + 2)


cdef inline void reset_census(Census* census, const Plan* plan, bint with_design) noexcept nogil:
    census.lost = splat(0)
    census.response_checksum = splat_bits(0)
    census.low[plan.k], census.high[plan.k] = splat(INFINITY), splat(-INFINITY)
    if with_design:
        census.count = census.gaps = splat(0)
        census.design_checksum = splat_bits(0)
        census.dirty = False
        fill(census.low, plan.k + 2, INFINITY)
        fill(census.high, plan.k + 2, -INFINITY)


cdef inline void merge_census(Census* census, const Census* part, const Plan* plan) noexcept nogil:
    cdef Py_ssize_t c
    census.count += part.count
    census.gaps += part.gaps
    census.lost += part.lost
    census.design_checksum += part.design_checksum
    census.response_checksum += part.response_checksum
    census.dirty |= part.dirty
    for c in range(plan.k + 2):
        census.low[c] = vmin(part.low[c], census.low[c])
        census.high[c] = vmax(part.high[c], census.high[c])


cdef inline void join_lanes(Census* census, const Plan* plan, bint with_design) noexcept nogil:
    """Complete the census of one fit that lies across the lanes."""
    cdef Py_ssize_t c
    census.lost = sum_lanes(census.lost)
    if with_design:
        census.count, census.gaps = sum_lanes(census.count), sum_lanes(census.gaps)
    for c in range(plan.k + 2):
        census.low[c], census.high[c] = min_lanes(census.low[c]), max_lanes(census.high[c])


cdef inline bits checksums_of(const Census* census, bint across) noexcept nogil:
    cdef bits parts = census.design_checksum + census.response_checksum
    cdef uint64_t whole = 0
    cdef Py_ssize_t lane
    if not across:
        return parts
    for lane in range(W):
        whole += <uint64_t>integers_of(&parts)[lane]
    return splat_bits(whole)


cdef inline bits term_of(
    const Panel* panel, Py_ssize_t i, vec value, bits key, bint ragged
) noexcept nogil:
    return only_bits(own_row(panel, i), scramble(value, key)) if ragged else scramble(value, key)


cdef inline bits survey_rows(Panel* panel, Py_ssize_t c, vec* probe, bint ragged) noexcept nogil:
    # Each value is keyed by its row and column and the terms are summed, so the checksum is the
    # same however the rows fall into lanes, blocks and threads.
    cdef const vec* values = panel.x + c * panel.ld
    cdef bits step = splat_bits(0x9E3779B97F4A7C15ULL), checksum = splat_bits(0)
    cdef bits key = panel.place * step + splat_bits((panel.lent + c + 1) * 0xC2B2AE3D27D4EB4FULL)
    cdef vec a, b, low = splat(INFINITY), high = -low, odd_low = low, odd_high = high
    cdef vec sums = splat(0)
    cdef Py_ssize_t i, last = panel.rows - 1
    # Two rows a turn halve the chains of dependent instructions.
    for i in range(panel.rows >> 1):
        a, b = values[2 * i], values[2 * i + 1]
        low, high = vmin(a, low), vmax(a, high)
        odd_low, odd_high = vmin(b, odd_low), vmax(b, odd_high)
        sums += a + b
        checksum += term_of(panel, 2 * i, a, key, ragged)
        checksum += term_of(panel, 2 * i + 1, b, key + step, ragged)
        key += step + step
    if panel.rows & 1:
        a = values[last]
        low, high, sums = vmin(a, low), vmax(a, high), sums + a
        checksum += term_of(panel, last, a, key, ragged)
    panel.low[c], panel.high[c] = vmin(odd_low, low), vmax(odd_high, high)
    probe[0] += sums - sums
    return checksum


cdef inline bits survey(Panel* panel, Py_ssize_t c, vec* probe) noexcept nogil:
    """Column c's checksum, and the extents of the values that are not missing.

    The probe turns NaN if a value is not finite, or so large that a sum is not.
    """
    if panel.ragged:
        return survey_rows(panel, c, probe, True)
    return survey_rows(panel, c, probe, False)


cdef inline bint survey_inputs(
    Panel* panel, Census* census, const Plan* plan, bint with_design
) noexcept nogil:
    """Add every loaded column to the checksums, and say whether all values are finite."""
    cdef Py_ssize_t c, role
    cdef vec probe = splat(0)
    cdef bits checksum
    cdef bint in_design
    for c in range(0 if with_design else plan.k, plan.k + N_ROLES):
        role = c - plan.k
        in_design = role != RESPONSE and role != OFFSET
        if (role < 0 or plan.present[role]) and (with_design or not in_design):
            checksum = survey(panel, c, &probe)
            if in_design:
                census.design_checksum += checksum
            else:
                census.response_checksum += checksum
    return not any_lane(is_nan(probe))


cdef inline void subtract_offset(Panel* panel) noexcept nogil:
    """Replace y and the offset by their exact difference, y + y_lo."""
    cdef Py_ssize_t i
    cdef mask known
    for i in range(panel.rows):
        known = ~(is_nan(panel.y[i]) | is_nan(panel.y_lo[i]))
        two_sum(panel.y[i], -panel.y_lo[i], panel.y + i, panel.y_lo + i)
        # The difference of two infinities must not pass for a missing value.
        panel.y[i] = choose(known & is_nan(panel.y[i]), splat(INFINITY), panel.y[i])


cdef inline void mark_rows_of(
    Panel* panel, Census* census, const Plan* plan, bint plain
) noexcept nogil:
    cdef Py_ssize_t i, j, k = plan.k, ld = panel.ld, rows = panel.rows
    cdef const vec* x = panel.x
    cdef const vec* y = panel.y
    cdef vec* weight = panel.w
    cdef const vec* selection = panel.x + (k + SELECTION) * ld
    cdef const vec* trials = panel.x + (k + TRIALS) * ld
    cdef vec one = splat(1), w = one, count = splat(0), gaps = count, lost = count
    cdef bint ragged = panel.ragged, sharing = plan.sharing
    cdef mask chosen, missing
    for i in range(rows):
        chosen = own_row(panel, i) if ragged else every_lane(True)
        missing = every_lane(False)
        if not plain and plan.present[SELECTION]:
            chosen &= nonzero(selection[i])
            missing = is_nan(selection[i])
        if not plain and plan.present[WEIGHT]:
            w = weight[i]
            if plan.errors:
                w = choose(equal(w, splat(0)), -one, w)  # as wrong as a negative error
            chosen &= nonzero(w)
            missing |= is_nan(w)
        if not plain and plan.present[TRIALS]:
            chosen &= nonzero(trials[i]) | nonzero(y[i])
            missing |= is_nan(trials[i])
        if not plain and plan.likelihood and plan.present[OFFSET]:
            missing |= is_nan(panel.y_lo[i])
        for j in range(k):
            missing |= is_nan(x[j * ld + i])
        gaps += only(chosen & missing, one)
        chosen &= ~missing
        missing = is_nan(y[i])
        lost += only(chosen & missing, one)
        if not sharing:
            chosen &= ~missing
        count += only(chosen, one)
        weight[i] = only(chosen, w)
    census.count += count
    census.gaps += gaps
    census.lost += lost


cdef inline void mark_rows(Panel* panel, Census* census, const Plan* plan) noexcept nogil:
    """Zero the weight of each row that is not used, and count.

    A design that fits are sharing keeps the rows whose response is missing.
    """
    if plan.present[SELECTION] or plan.present[WEIGHT] or plan.present[TRIALS] or plan.likelihood:
        mark_rows_of(panel, census, plan, False)
    else:
        mark_rows_of(panel, census, plan, True)


cdef inline void mark_surplus(Panel* panel, const Plan* plan) noexcept nogil:
    """As `mark_rows`, where all rows are fit to be used."""
    cdef Py_ssize_t i
    for i in range(panel.rows):
        panel.w[i] = only(own_row(panel, i), panel.w[i] if plan.present[WEIGHT] else splat(1))


cdef inline void measure(Panel* panel, Py_ssize_t c) noexcept nogil:
    """Column c's extents over the rows used."""
    cdef const vec* values = panel.x + c * panel.ld
    cdef const vec* weight = panel.weight
    cdef vec a, b, ignored = splat(NAN), low = splat(INFINITY), high = -low
    cdef Py_ssize_t i = 0, j, last = panel.rows - 1
    # Two rows a turn halve the chain of dependent instructions.
    while i <= last:
        j = min(i + 1, last)
        a = choose(nonzero(weight[i]), values[i], ignored)
        b = choose(nonzero(weight[j]), values[j], ignored)
        low = vmin(vmin(a, vmin(b, splat(INFINITY))), low)
        high = vmax(vmax(a, vmax(b, splat(-INFINITY))), high)
        i += 2
    panel.low[c], panel.high[c] = low, high


cdef inline void choose_weight(Panel* panel, const Plan* plan, bint dirty) noexcept nogil:
    panel.masked = dirty or panel.ragged
    panel.weight = panel.w if panel.masked or plan.present[WEIGHT] else panel.ones


cdef inline bint switches_off(const Panel* panel, const Plan* plan, int role) noexcept nogil:
    return plan.present[role] and any_lane(at_most(panel.low[plan.k + role], splat(0)))


cdef inline void scan(
    Panel* panel, Census* census, const Plan* plan, bint with_design
) noexcept nogil:
    """Add a freshly loaded block to the census.

    Without the design, the panel still holds the weights of an earlier scan, and only the
    response is new.
    """
    cdef Py_ssize_t i, c, k = plan.k
    cdef bint finite = survey_inputs(panel, census, plan, with_design), dirty
    cdef bint partial = panel.masked
    if plan.present[OFFSET] and not plan.likelihood:
        subtract_offset(panel)
    if with_design:
        dirty = (
            not finite or switches_off(panel, plan, WEIGHT) or switches_off(panel, plan, SELECTION)
            or switches_off(panel, plan, TRIALS)
        )
        census.dirty |= dirty
        partial = dirty or (panel.ragged and not panel.whole)
        choose_weight(panel, plan, dirty)
        if dirty:
            mark_rows(panel, census, plan)
        elif panel.ragged:
            mark_surplus(panel, plan)
            census.count += vmax(panel.end - panel.begin, splat(0))
        else:
            census.count += splat(panel.rows)
    elif not finite:
        for i in range(panel.rows):
            census.lost += only(nonzero(panel.weight[i]) & is_nan(panel.y[i]), splat(1))
    for c in range(0 if with_design else k, k + 1 + (with_design and plan.present[WEIGHT])):
        if partial or (c == k and plan.present[OFFSET]):
            measure(panel, c)
        census.low[c] = vmin(panel.low[c], census.low[c])
        census.high[c] = vmax(panel.high[c], census.high[c])


cdef inline void rescan(Panel* panel, const Plan* plan, bint dirty) noexcept nogil:
    """Bring a block that was loaded again to the state in which `scan` left it."""
    cdef Census ignored
    if plan.present[OFFSET] and not plan.likelihood:
        subtract_offset(panel)
    choose_weight(panel, plan, dirty)
    if panel.masked:
        ignored.count = ignored.gaps = ignored.lost = splat(0)
        mark_rows(panel, &ignored, plan)
