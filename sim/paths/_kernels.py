"""Kernels that lay draws out in time.

A source is active in windows [starts[w], ends[w]], and starts afresh in each, except that the
first may be resumed from the block before. A kernel that runs out of draws returns -1, and is
called again with more.
"""

import numpy as np
from numpy.typing import NDArray

from sim._jit import kernel
from sim.model import Floats

Indices = NDArray[np.int64]


@kernel
def place_arrivals(
    gaps: Floats,
    starts: Floats,
    ends: Floats,
    resumed: bool,
    pending: float,
    atomic: bool,
    limit: float,
    tolerance: float,
    times: Floats,
) -> tuple[int, int, float]:
    """Fill ``times``. Returns their count, the gaps used, and the arrival left pending."""
    count = used = 0
    for window in range(len(starts)):
        stop = min(ends[window] + tolerance / 2, limit)
        if window > 0 or not resumed:
            if used == len(gaps):
                return -1, 0, 0.0
            # However short, a continuous gap ends after all that happens at its start.
            pending = starts[window] + (gaps[used] if atomic else max(gaps[used], 8 * tolerance))
            used += 1
        lost = 0.0
        while pending < stop:
            if used == len(gaps):
                return -1, 0, 0.0
            times[np.uint64(count)] = pending
            gap = gaps[np.uint64(used)]
            if atomic:  # Kahan's sum, so that many gaps of 0.1 still meet a review
                later = pending + (gap - lost)
                lost = (later - pending) - (gap - lost)
                pending = later
            else:
                pending += gap
            count += 1
            used += 1
    return count, used, pending


@kernel
def place_visits(
    durations: Floats,
    cursors: Indices,
    last: Indices,
    uniforms: Floats,
    cumulative: Floats,
    starts: Floats,
    ends: Floats,
    resumed: bool,
    regime: int,
    until: float,
    limit: float,
    tolerance: float,
    visits: Floats,
) -> tuple[int, int, int, float]:
    """Fill the rows of ``visits`` with starts, ends and regimes.

    Regime r draws from durations[cursors[r]:last[r]]. Returns the count of visits, the uniforms
    used, and the last visit's regime and end.
    """
    count = used = 0
    for window in range(len(starts)):
        stop = min(ends[window] + tolerance / 2, limit)
        begin, lost = starts[window], 0.0
        fresh = window > 0 or not resumed
        if fresh:
            regime = 0
        while True:
            if fresh:
                if cursors[regime] == last[regime]:
                    return -1, 0, regime, 0.0
                length = durations[cursors[regime]] - lost
                cursors[regime] += 1
                until = begin + length
                lost = (until - begin) - length
            visits[0, count] = begin
            visits[1, count] = min(until, ends[window])
            visits[2, count] = regime
            count += 1
            if until + 2 * tolerance >= stop:
                break
            following = 0
            while cumulative[regime, following] <= uniforms[used]:
                following += 1
            used += 1
            regime, begin, fresh = following, until, True
    return count, used, regime, until


@kernel
def evenly(first: float, gap: float, count: int) -> Floats:
    times = np.empty(count)
    for index in range(count):
        times[index] = first + np.int32(index) * gap
    return times


@kernel
def merge(
    times: Floats, sizes: Floats, other_times: Floats, other_sizes: Floats
) -> tuple[Floats, Floats]:
    total = len(times) + len(other_times)
    merged_times, merged_sizes = np.empty(total), np.empty(total)
    i = j = 0
    for k in range(total):
        if j == len(other_times) or (i < len(times) and times[i] <= other_times[j]):
            merged_times[k], merged_sizes[k] = times[i], sizes[i]
            i += 1
        else:
            merged_times[k], merged_sizes[k] = other_times[j], other_sizes[j]
            j += 1
    return merged_times, merged_sizes


@kernel
def coalesce(times: Floats, sizes: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """Make one demand of those at one instant, so that no review comes between them."""
    instants, amounts = np.empty(len(times)), np.empty(len(times))
    count = 0
    for i in range(len(times)):
        if count and times[i] - instants[count - 1] <= tolerance:
            amounts[count - 1] += sizes[i]
        else:
            instants[count], amounts[count] = times[i], sizes[i]
            count += 1
    return instants[:count], amounts[:count]
