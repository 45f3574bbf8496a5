"""Slow beats: how long nearly regular things take to drift through one another.

A gap of 0.3333 meets a review period of 1 at every phase, but only over 3,333 periods. The
position under a fixed quantity does the same modulo that quantity. A shorter run sees one phase,
with no variance to warn of it. Each harmonic of such a phase is multiplied at every step by a
number near 1, whose logarithm says how fast it turns and how fast it fades.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim.model import Distribution, Exponential, Floats, common_step
from sim.paths._plan import Arrivals, Layer, Regimes

_HARMONICS = np.arange(1.0, 1001.0)
_WEIGHTS = np.minimum(1.0, 16 / _HARMONICS)  # a high harmonic moves the figures little
_REGULAR = 0.1  # the coefficient of variation below which a timer keeps its phase for a while
_RELAXATIONS = 10  # times to fade, which leave 5e-5 of a harmonic
_TURNS = 9  # that a run waits for, as warm-up and jitter: past those, fading is the longer wait
_FEW_ATOMS = 64  # up to which a law's transform is summed exactly
Complexes = NDArray[np.complex128]


class Beat(NamedTuple):
    period: float = 0.0
    settle: float = 0.0


class _Timer(NamedTuple):
    tick: float
    variance: float


def _wrapped(angles: Floats) -> Floats:
    """Angles within ±π, and exactly 0 where they are whole turns but for rounding."""
    turns = angles / (2 * math.pi)
    left = turns - np.round(turns)
    return np.where(np.abs(left) <= 1e-13 * np.abs(turns), 0.0, 2 * math.pi * left)


def _beat(rates: Complexes | Floats) -> Beat:
    """The slowest harmonic's time to turn, or to fade if sooner. A still one is a lattice."""
    with np.errstate(divide="ignore", over="ignore"):
        turn, fade = 2 * math.pi / np.abs(rates.imag) * _WEIGHTS, _RELAXATIONS / np.abs(rates.real)
        turns, fades = _TURNS * turn < fade, (_TURNS * turn >= fade) & (fade < math.inf)
    return Beat(float(turn[turns].max(initial=0.0)), float(fade[fades].max(initial=0.0)))


def _timers(plan: Layer, review_period: float | None) -> list[_Timer]:
    timers = [_Timer(review_period, 0.0)] if review_period else []
    for source in plan.sources:
        if isinstance(source, Arrivals | Regimes):
            laws = [source.gaps] if isinstance(source, Arrivals) else source.durations
            mean, variance = sum(law.mean for law in laws), sum(law.variance for law in laws)
            in_turn = isinstance(source, Arrivals) or source.model.transitions is None
            steps = [law.step or 0.0 for law in laws]
            if in_turn and variance < (_REGULAR * mean) ** 2:
                timers.append(_Timer(mean, variance))
            elif all(steps) and (step := common_step(steps)):
                timers.append(_Timer(step, 0.0))
    return timers


def _log_transform(source: Arrivals, frequencies: Floats) -> Complexes:
    """log E exp(i f size): exact for a few atoms, and else as for a normal law."""
    law, (_, mean, square, *_) = source.sizes, source.size_moments
    if isinstance(law, Distribution):
        if law.support[1] < math.inf and law.atoms is not None and len(law.atoms[0]) <= _FEW_ATOMS:
            values, masses = law.atoms
            less_one = np.expm1(1j * _wrapped(np.outer(frequencies, values))) @ masses
            modulus = np.log1p(np.maximum(2 * less_one.real + np.abs(less_one) ** 2, -0.999)) / 2
            return np.asarray(modulus * (len(values) > 1) + 1j * np.angle(1 + less_one))
        if law.step:
            frequencies = _wrapped(frequencies * law.step) / law.step
    variance = min(max(square - mean**2, 0.0), 1e6 * mean**2)
    return 1j * _wrapped(frequencies * mean) - frequencies**2 * variance / 2


def _position_rates(plan: Layer, quantity: float) -> Complexes:
    frequencies = 2 * math.pi * _HARMONICS / quantity
    rates: Complexes = 1j * frequencies * plan.mean_drift
    for source, share in plan.walk():
        if isinstance(source, Arrivals):
            each = _log_transform(source, frequencies)
            if isinstance(source.gaps, Exponential):
                each = np.expm1(each)
            else:  # the count of arrivals varies too
                spread = min(source.gaps.variance * source.rate**2, 1.0)
                each = (
                    np.maximum(each.real, -_RELAXATIONS)
                    - spread * each.imag**2 / 2
                    + 1j * each.imag
                )
            rates = rates + source.rate * share * each
    return rates


def slowest_beat(plan: Layer, review_period: float | None, quantity: float) -> Beat:
    """``quantity`` is that modulo which the position moves, or 0 if each order resets it."""
    timers, beats = _timers(plan, review_period), [Beat()]
    for short, long in itertools.combinations(sorted(timers), 2):
        frequencies = 2 * math.pi * _HARMONICS / short.tick
        variance = long.variance + short.variance * long.tick / short.tick
        step = 1j * _wrapped(frequencies * long.tick) - frequencies**2 * variance / 2
        beats.append(_beat(step / long.tick))
    if quantity:
        rates = _position_rates(plan, quantity)
        beats.append(_beat(rates))
        for tick, variance in timers:  # each sees the position at its own instants alone
            blur = (2 * math.pi * _HARMONICS / quantity * plan.mean_drift) ** 2 * variance / 2
            beats.append(_beat(rates.real + (1j * _wrapped(rates.imag * tick) - blur) / tick))
    return Beat(*map(max, zip(*beats, strict=True)))
