"""Quicker samplers for the common laws that NumPy draws slowly.

Each draw takes its random numbers in turn, so it does not depend on how many are asked for at once.
"""

import math

import numpy as np

from sim._jit import fused_kernel, kernel
from sim.model import Floats

_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))


@fused_kernel
def to_exponentials(draws: Floats, mean: float) -> None:
    """Invert uniform draws in place.

    The logarithm is written out so that it is vectorised on any processor and done in one call,
    since each call lets another thread take the interpreter. With x = m 2^e and m near 1, it is
    e log 2 + 2 atanh((m - 1) / (m + 1)), and ten terms of that series reach rounding.
    """
    for index in range(len(draws)):
        bits = np.float64(draws[index] + 2.0**-54).view(np.int64)  # half a step, so never 0
        power = (bits - _ROOT_HALF) >> 52
        near = np.int64(bits - (power << 52)).view(np.float64)
        ratio = (near - 1) / (near + 1)
        square = ratio * ratio
        fourth = square * square
        even = 1 + fourth * (1 / 5 + fourth * (1 / 9 + fourth * (1 / 13 + fourth * (1 / 17))))
        odd = 1 / 3 + fourth * (1 / 7 + fourth * (1 / 11 + fourth * (1 / 15 + fourth * (1 / 19))))
        log = np.int32(power) * math.log(2) + 2 * ratio * (even + square * odd)
        draws[index] = 0.0 - mean * log


def more_exponentials(rng: np.random.Generator, mean: float, ready: Floats, count: int) -> Floats:
    """``ready``, and ``count`` more after it."""
    draws = np.empty(len(ready) + count)
    draws[: len(ready)] = ready
    to_exponentials(rng.random(out=draws[len(ready) :]), mean)
    return draws


@kernel
def _gammas(
    rng: np.random.Generator, shape: float, scale: float, draws: Floats, spare: Floats
) -> None:
    """The method of Marsaglia and Tsang (2000), with a ``spare`` uniform each if there is room."""
    centre = shape - 1 / 3
    spread = 1 / math.sqrt(9 * centre)
    for index in range(len(draws)):
        while True:
            normal, uniform = rng.standard_normal(), rng.random()
            cube, square = (1 + spread * normal) ** 3, normal * normal
            if cube > 0 and (
                uniform < 1 - 0.0331 * square * square
                or math.log(uniform) < square / 2 + centre * (1 - cube + math.log(cube))
            ):
                break
        draws[index] = scale * centre * cube
        if len(spare):
            spare[index] = rng.random()


def gamma_draws(rng: np.random.Generator, shape: float, scale: float, count: int) -> Floats:
    """A shape below 1 is lifted by 1, and its draws thinned."""
    lifted = shape < 1
    draws, thinning = np.empty(count), np.empty(count * lifted)
    _gammas(rng, shape + lifted, scale, draws, thinning)
    if lifted:
        to_exponentials(thinning, -1 / shape)
        draws *= np.exp(thinning, out=thinning)
    return draws


@kernel
def _normals(rng: np.random.Generator, mean: float, sigma: float, count: int) -> Floats:
    draws = np.empty(count)
    for index in range(count):
        draws[index] = mean + sigma * rng.standard_normal()
    return draws


def lognormal_draws(rng: np.random.Generator, mu: float, sigma: float, count: int) -> Floats:
    draws = _normals(rng, mu, sigma, count)
    return np.exp(draws, out=draws)
