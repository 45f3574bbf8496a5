"""Independent answers for the exact solver: series of gamma laws, and plain Markov chains."""

import math
from collections import defaultdict
from fractions import Fraction

import numpy as np
from scipy import integrate, special, stats


def poisson_counts(mean):
    reach = 12 * math.sqrt(mean) + 30
    counts = np.arange(max(int(mean - reach), 0), int(mean + reach))
    return counts, stats.poisson.pmf(counts, mean)


def gamma_sum(level, counts, shares, shape, scale):
    """P(D < level) and E(level - D)+ for a random number of gamma sizes."""
    if level <= 0:
        return np.zeros(2)
    below = special.gammainc(counts * shape, level / scale)
    mean = counts * shape * scale * special.gammainc(counts * shape + 1, level / scale)
    return np.array([shares @ below, shares @ (level * below - mean)]) / shares.sum()


def gamma_sizes(*, rate, mean, cv, lead_time, low, top):
    """Min-max control of Poisson arrivals with gamma sizes, by series and quadrature."""
    shape, scale, span = cv**-2, mean * cv**2, top - low
    counts, shares = poisson_counts(rate * lead_time)
    terms = np.arange(1, int(span / mean + 12 * cv * math.sqrt(span / mean) + 60 * cv**2 + 20))

    def figures(level):
        ready, stock = gamma_sum(level, counts, shares, shape, scale)
        after = gamma_sum(level, counts + 1, shares, shape, scale)[1]
        return np.array([ready, stock, (stock - after) / mean, level, 1.0])

    def weighted(root):  # depth = span * root**12 tames a singular density at 0
        depth = span * root**12
        density = stats.gamma.pdf(depth, terms * shape, scale=scale).sum()
        return figures(top - depth) * density * 12 * span * root**11

    marks = [(top / span) ** (1 / 12)] if 0 < top < span else None
    sums = figures(top)
    if span:
        sums += integrate.quad_vec(weighted, 0, 1, points=marks, epsabs=0, epsrel=1e-12)[0]
    ready, stock, fill, position, _ = sums / sums[-1]
    return {
        "order_rate": rate / sums[-1],
        "position": position,
        "on_hand": stock,
        "backlog": stock - position + rate * mean * lead_time,
        "ready_rate": ready,
        "fill_rate": fill,
    }


def ticking(*, gaps, sizes, low, top, lead_time, review=1, batches=False, lost=False, start=None):
    """Figures of a system whose times are whole ticks, from the chain of its full state.

    `gaps` and `sizes` map values to probabilities. Each tick runs the events in their order:
    demand, review, delivery. Nothing here uses the renewal argument.
    """
    span = top - low

    def arrivals(net, short=0, share=1.0):
        for size, p in sizes.items():
            missed = short + max(size - max(net, 0), 0)
            left = max(net - size, 0) if lost else net - size
            for gap, q in gaps.items():
                if gap:
                    yield left, missed, gap, share * p * q
                elif share * p * q > 1e-17:
                    yield from arrivals(left, missed, share * p * q)

    def moves(state):
        net, due, wait, clock, failed = state
        outcomes = arrivals(net) if wait == 0 else [(net, 0, wait, 1.0)]
        for left, short, gap, share in outcomes:
            position, order = left + sum(due), 0
            if clock == 0 and position <= low:
                order = span * ((low - position) // span + 1) if batches else top - position
            come, *rest = (*due, order)
            bad = failed or short > 0
            after = (left + come, tuple(rest), gap - 1, (clock + 1) % review, bad and not come)
            stock, placed = left + come, order > 0
            counted = (
                *(placed, position + order, max(stock, 0), max(-stock, 0), stock > 0, short),
                *(come > 0, come > 0 and not bad, placed * (low - position)),
            )
            yield after, share, counted

    first = (top if start is None else start, (0,) * lead_time, max(gaps), 0, False)
    index, queue, edges, rewards = {first: 0}, [first], defaultdict(float), []
    for state in queue:
        rewards.append(np.zeros(9))
        for after, share, counted in moves(state):
            if after not in index:
                index[after] = len(queue)
                queue.append(after)
            edges[index[state], index[after]] += share
            rewards[-1] += share * np.array(counted, dtype=float)
    chain = np.eye(len(queue)) / 2
    for pair, share in edges.items():
        chain[pair] += share / 2
    for _ in range(30):
        chain = chain @ chain
        chain /= chain.sum(axis=1, keepdims=True)
    orders, position, stock, owed, ready, short, comes, good, under = chain[0] @ np.array(rewards)
    rate = sum(v * p for v, p in sizes.items()) / sum(v * p for v, p in gaps.items())
    atoms = defaultdict(float)
    for state, share in zip(queue, chain[0], strict=True):
        atoms[float(Fraction(state[0]))] += share
    figures = {
        "order_rate": orders,
        "position": position,
        "on_hand": stock,
        "backlog": owed,
        "ready_rate": ready,
        "fill_rate": 1 - short / rate,
        "cycle_service": good / comes,
        "undershoot": under / orders,
    }
    return figures, {level: share for level, share in sorted(atoms.items()) if share > 1e-11}
