"""A random stream for each source of chance in each replication."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from sim.model import Constant, Exponential, Floats, Gamma, Lognormal
from sim.paths._samplers import gamma_draws, lognormal_draws, more_exponentials

LEAD_TIMES, START, PROCESS, DEMAND, YIELDS = 0, 1, 2, 3, 5
_NONE, _FEWEST = np.empty(0), 16
_IN_ORDER = (Constant, Exponential, Gamma, Lognormal)  # whose draws are the same in any batches


def with_margin(expected: float) -> int:
    """A count that a Poisson one with that mean seldom passes."""
    return int(expected + 4 * math.sqrt(expected)) + 8 if expected > 0 else 8


class Sampler(Protocol):
    """What paths need of a distribution."""

    @property
    def mean(self) -> float: ...

    def moment(self, order: int) -> float: ...

    def excess(self, x: Floats) -> Floats:
        """The mean of max(draw - x, 0)."""

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """About ``count`` draws: a rejection sampler gives fewer."""


class Streams(NamedTuple):
    """A node in the tree of streams that grows from one seed."""

    seed: int
    key: tuple[int, ...] = ()

    def child(self, *key: int) -> "Streams":
        return Streams(self.seed, self.key + key)

    def generator(self) -> np.random.Generator:
        # The words that SeedSequence(seed, spawn_key=key) would take three times as long to list.
        bits = range(0, max(self.seed.bit_length(), 128), 32)
        words = np.array([*(self.seed >> bit & 0xFFFFFFFF for bit in bits), *self.key], np.uint32)
        return np.random.Generator(np.random.SFC64(np.random.SeedSequence(words)))


class Draws:
    """Draws from one law, made ahead in bulk and used in order.

    ``ahead`` is how many to make at first: a call costs as much as a thousand draws.
    """

    def __init__(self, law: Sampler, streams: Streams, ahead: float = 0.0) -> None:
        self._law, self._streams, self._ready = law, streams, _NONE
        self._least = max(with_margin(ahead * (type(law) in _IN_ORDER)), _FEWEST)
        self._rng: np.random.Generator | None = None

    def _more(self, count: int) -> Floats:
        """The draws that are ready, and about ``count`` more."""
        law, ready = self._law, self._ready
        if type(law) is Constant:  # spares the making of a generator
            return np.full(len(ready) + count, law.value)
        rng = self._rng = self._rng or self._streams.generator()
        if type(law) is Exponential:
            return more_exponentials(rng, law.mean, ready, count)
        if type(law) is Gamma:
            fresh = gamma_draws(rng, law._shape, law._scale, count)
        elif type(law) is Lognormal:
            fresh = lognormal_draws(rng, law._mu, law._sigma, count)
        else:
            fresh = law.sample(rng, count)
        return np.concatenate((ready, fresh)) if len(ready) else fresh

    def peek(self, count: int) -> Floats:
        """The next ``count`` draws, which stay unused."""
        while len(self._ready) < count:
            self._ready = self._more(max(count - len(self._ready), self._least))
            self._least = _FEWEST
        return self._ready[:count]

    def take(self, count: int) -> Floats:
        taken = self.peek(count)
        self._ready = self._ready[count:]
        return taken
