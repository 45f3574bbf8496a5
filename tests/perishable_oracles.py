"""The perishable model solved without transforms, to check the code that uses them.

Each way counts the demands of the two regimes, and then asks how much that many come to.
"""

import math
from itertools import pairwise

import numpy as np
from scipy import sparse, special, stats
from scipy.sparse.linalg import expm_multiply


def gamma_sums(shape, scale, fixed=0.0):
    """Sums of n high sizes and m low ones: gamma laws of one scale, with the given two shapes, to
    which each high size adds `fixed`. Gives P(sum < q) and E(q - sum)+."""

    def sums(n, m, q):
        k, room = n * shape[0] + m * shape[1], np.maximum(q - n * fixed, 0)
        below = np.where(k > 0, special.gammainc(np.maximum(k, 1e-9), room / scale), room > 0)
        return below, room * below - k * scale * special.gammainc(k + 1, room / scale)

    return sums


def constant_sums(high, low):
    def sums(n, m, q):
        room = q - n * high - m * low
        return room > 1e-10 * q, np.maximum(room, 0)

    return sums


def uniform_sums(width):
    """Irwin and Hall's law, for sizes on (0, width) in both regimes and q of a few widths."""

    def sums(n, m, q):
        k, x = n + m, q / width
        below, ramp = (
            sum(
                (-1) ** j * special.comb(k, j) * (x - j) ** (k + extra) for j in range(math.ceil(x))
            )
            / special.factorial(k + extra)
            for extra in (0, 1)
        )
        return below, width * ramp

    return sums


def erlang_lows(rates, high_period, low_period, phases, life, sums, q):
    """Means per cycle from a Markov chain on the two counts and the phase of a low period."""
    most = [int(rate * life + 9 * math.sqrt(rate * life) + 20) for rate in rates]
    leave = np.array([1 / high_period] + [phases / low_period] * phases)
    moves = np.diag(leave) @ (np.roll(np.eye(phases + 1), 1, axis=1) - np.eye(phases + 1))
    in_high = np.diag([1.0] + [0.0] * phases)
    one = [sparse.eye(count) for count in most]
    up = [rate * (sparse.eye(k, k=1) - sparse.eye(k)) for rate, k in zip(rates, most, strict=True)]
    chain = (
        sparse.kron(sparse.kron(*one), moves)
        + sparse.kron(sparse.kron(up[0], one[1]), in_high)
        + sparse.kron(sparse.kron(one[0], up[1]), np.eye(phases + 1) - in_high)
    ).T
    size = chain.shape[0]
    summing = sparse.bmat([[chain, None], [sparse.eye(size), sparse.csr_matrix((size, size))]])
    start = np.zeros(2 * size)
    start[0] = 1
    end, spent = expm_multiply(summing.tocsr() * life, start).reshape(2, *most, phases + 1)

    n, m = np.indices(most)
    below, ramp = sums(n, m, q)
    left = np.array([0, *range(phases, 0, -1)]) * low_period / phases
    crossing_low = rates[1] * (1.0 * below - sums(n, m + 1, q)[0])
    waits = (below * (end @ left)).sum(), (crossing_low * (spent @ left)).sum()
    return {
        "stocked_time": (below * spent.sum(axis=2)).sum(),
        "wait": sum(waits),
        "held": (ramp * spent.sum(axis=2)).sum(),
        "waste": (ramp * end.sum(axis=2)).sum(),
        "expires": (below * end.sum(axis=2)).sum(),
        "expires_low": (below * end[..., 1:].sum(axis=2)).sum(),
        "ends_low": (below * end[..., 1:].sum(2) + crossing_low * spent[..., 1:].sum(2)).sum(),
    }


def constant_lows(rates, high_period, low_period, life, shape, scale, q):
    """Waste and the chance of expiry, for low periods of one length and one gamma law of sizes.

    With k low periods complete at t, either t is in a high period and W(t) = t - kL, or W(t) is
    the end of high period k + 1, at most L before that.
    """
    counts = np.arange(int(max(rates) * life + 9 * math.sqrt(max(rates) * life) + 20))
    below, ramp = gamma_sums((shape, 0), scale)(counts, 0, q)

    def given(w):
        mean = rates[0] * w + rates[1] * (life - w)
        return stats.poisson.pmf(counts, np.asarray(mean)[..., None]) @ np.array([below, ramp]).T

    total = np.zeros(2)
    points, weights = special.roots_legendre(60)
    ends = [*np.arange(life, 1e-12, -low_period), 0.0]
    for k, (late, early) in enumerate(pairwise(ends)):
        total += stats.poisson.pmf(k, late / high_period) * given(late)
        w = early + (late - early) * (1 + points) / 2
        total += (late - early) / 2 * weights * stats.gamma.pdf(w, k + 1, 0, high_period) @ given(w)
    return {"expires": total[0], "waste": total[1]}
