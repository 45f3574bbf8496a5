"""The laws of cumulative demand Q(t), and of the time that it takes to reach a level."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from analytic._bounded import Bounded, weighted
from analytic._errors import NoFormula
from analytic.exact.perishable._fourier import Complexes
from analytic.exact.perishable._inversion import Exponents, Inversion, Reading, Transforms
from analytic.exact.perishable._regimes import Regimes, State
from sim.model import Floats

_NODES = (12, 24, 48, 96, 192)  # Gauss-Legendre rules, tried until they agree
_TOLERANCE = 1e-7


def _inverted(transforms: Transforms, level: float) -> Bounded:
    values, errors = Inversion(transforms, level).at(np.array([level]))
    return Bounded(values[:, 0], errors[:, 0])


def _weigh(state: State, exponents: Exponents, crossing: bool) -> Complexes:
    """The law of Q(t), or the measure whose mass below q is the rate of crossing q at t."""
    if crossing:
        return exponents.high * state.high + exponents.low * state.low
    return state.high + state.low


def _magnitude(
    regimes: Regimes, reading: Reading, crossing: bool, level: float, time: float
) -> float:
    if crossing:
        rate = max(regimes.high.rate, regimes.low.rate)
        return min(rate, math.sqrt(rate / time))
    if isinstance(reading, int):  # higher powers leak more from later periods
        return math.pow(level, reading) * (1 + math.pow(5, reading) / 50)
    return {"ramp": level, "density": 1 / level}.get(reading, 1.0)


def read(
    regimes: Regimes,
    level: float,
    times: Floats,
    readings: Sequence[Reading],
    *,
    crossing: bool = False,
) -> Bounded:
    """Read the law of Q(t) at a level: for each reading in turn, at each time."""

    def transform(exponents: Exponents, terms: int) -> Complexes:
        state = regimes.state(exponents.high, exponents.low, times, terms)
        return np.tile(_weigh(state, exponents, crossing), (1, len(readings), 1))

    each = [reading for reading in readings for _ in times]
    sizes = np.array([[_magnitude(regimes, one, crossing, level, times.max())] for one in each])
    return _inverted(
        Transforms(
            regimes, times.max(), transform, each, lambda values, _: np.maximum(values, sizes)
        ),
        level,
    )


def untouched(regimes: Regimes, time: float) -> Bounded:
    """P(Q(t) = 0)."""

    def transform(exponents: Exponents, terms: int) -> Complexes:
        rates = (np.array([jumps.rate], dtype=complex) for jumps in (regimes.high, regimes.low))
        high, low = rates
        state = regimes.state(high, low, np.array([time]), terms)
        return (state.high + state.low) * np.ones(len(exponents.high))

    transforms = Transforms(regimes, time, transform, ["below"], lambda values, _: 1 + 0 * values)
    return _inverted(transforms, 1e-9 * min(size.mean for size in regimes.sizes))


def integrate(integrand: Callable[[Floats], Bounded], end: float) -> Bounded:
    """Gauss rules of growing length over (0, end), for an integrand with errors of its own."""
    sums: list[float] = []
    for count in _NODES:
        points, weights = special.roots_legendre(count)
        figure = integrand(end * (1 + points) / 2)
        sums.append(float(end / 2 * weights @ figure.value))
        carried = end / 2 * weights @ figure.error
        if len(sums) > 2:  # two changes, since one can vanish by luck where there is a kink
            changes = np.abs(np.diff(sums[-3:]))
            error = 2 * max(changes[1], changes[0] / 4)
            if error <= max(_TOLERANCE * abs(sums[-1]), 4 * carried):
                break
    return Bounded(np.array([sums[-1]]), np.array([error + carried]))


def stocked_moment(regimes: Regimes, quantity: float, shelf_life: float, order: int) -> Bounded:
    """E min(τ, t0)^order, as the integral of the survival function."""
    end, tail = shelf_life, 0.0
    while True:  # leave out the times by which the stock has surely gone
        late = read(regimes, quantity, np.array([end / 2]), ["below"])
        if late.value[0] > late.error[0] or late.error[0] > 1e-6:
            break
        tail += 2 * late.error[0] * end**order
        end /= 2

    def integrand(times: Floats) -> Bounded:
        alive = read(regimes, quantity, times, ["below"])
        weight = order * times ** (order - 1)
        return Bounded(weight * alive.value, weight * alive.error)

    inside = integrate(integrand, end)
    return Bounded(inside.value, inside.error + tail)


def mean_so_far(
    regimes: Regimes, early: float, late: float, level: float, reading: Reading, crossing: bool
) -> Bounded:
    """E Q(early), given the event at `late` that the reading of its law stands for.

    Given the regimes' path, Q(early) multiplies the transform by φ_H' W + φ_L' (early - W). The
    mean of W is an integral over the instants u of high time, at each of which the path renews.
    """
    given = read(regimes, level, np.array([late]), [reading], crossing=crossing)
    if given.value[0] < 1e3 * given.error[0]:
        raise NoFormula("the condition is too unlikely to compute with; choose a likelier one")

    def ask(transform: Callable[[Exponents, int], Complexes], count: int) -> Bounded:
        size = _magnitude(regimes, reading, crossing, level, late) * level / late
        transforms = Transforms(
            regimes,
            late,
            transform,
            [reading] * count,
            lambda values, _: np.maximum(np.abs(values), size),
            slopes=True,
        )
        return _inverted(transforms, level)

    def ending(exponents: Exponents, times: Floats, terms: int) -> Complexes:
        state = regimes.state(exponents.high, exponents.low, times, terms)
        return _weigh(state, exponents, crossing)

    def as_if_low(exponents: Exponents, terms: int) -> Complexes:
        return exponents.low_slope * ending(exponents, np.array([late]), terms)

    def more_when_high(times: Floats) -> Bounded:
        def transform(exponents: Exponents, terms: int) -> Complexes:
            before = regimes.state(exponents.high, exponents.low, times, terms).high
            after = ending(exponents, late - times, terms)
            product = before[0] * after
            product[1:] += before[1:] * after[0]  # the error of a product
            return np.asarray(product * (exponents.high_slope - exponents.low_slope))

        return ask(transform, len(times))

    return weighted((early, ask(as_if_low, 1)), (1, integrate(more_when_high, early))) / given
