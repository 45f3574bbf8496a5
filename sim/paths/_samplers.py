"""A quicker sampler for the gamma law, which is the commonest and NumPy's slowest."""

import math

import numpy as np

from sim._jit import kernel
from sim.model import Floats


@kernel
def gamma_draws(rng: np.random.Generator, shape: float, scale: float, count: int) -> Floats:
    """The method of Marsaglia and Tsang (2000). A shape below 1 is lifted by 1, then thinned."""
    centre = (shape + 1 if shape < 1 else shape) - 1 / 3
    spread = 1 / math.sqrt(9 * centre)
    draws = np.empty(count)
    for index in range(count):
        while True:
            normal, uniform = rng.standard_normal(), rng.random()
            cube, square = (1 + spread * normal) ** 3, normal * normal
            if cube > 0 and (
                uniform < 1 - 0.0331 * square * square
                or math.log(uniform) < square / 2 + centre * (1 - cube + math.log(cube))
            ):
                break
        draws[index] = scale * centre * cube
        if shape < 1:
            draws[index] *= math.exp(-rng.standard_exponential() / shape)
    return draws
