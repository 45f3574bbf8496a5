"""A random stream for each source of chance in each replication."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from sim.model import Constant, Exponential, Floats, Gamma, Lognormal
from sim.paths._samplers import gamma_draws, lognormal_draws, more_exponentials

LEAD_TIMES, START, PROCESS, DEMAND, YIELDS = 0, 1, 2, 3, 5


class Sampler(Protocol):
    """What paths need of a distribution."""

    @property
    def mean(self) -> float: ...

    def moment(self, order: int) -> float: ...

    def excess(self, x: Floats) -> Floats:
        """The mean of max(draw - x, 0)."""

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """About ``count`` draws: a rejection sampler gives fewer."""


@dataclass(frozen=True)
class Streams:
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
    """Draws from one law, made ahead in bulk and used in order."""

    def __init__(self, law: Sampler, streams: Streams) -> None:
        self._law = law
        self._streams = streams
        self._ready: Floats = np.empty(0)

    @cached_property
    def _rng(self) -> np.random.Generator:
        return self._streams.generator()

    def _sample(self, count: int) -> Floats:
        law = self._law
        if isinstance(law, Constant):  # spares the making of a generator
            return np.full(count, law.value)
        if isinstance(law, Gamma):
            return gamma_draws(self._rng, law._shape, law._scale, count)
        if isinstance(law, Lognormal):
            return lognormal_draws(self._rng, law._mu, law._sigma, count)
        return law.sample(self._rng, count)

    def peek(self, count: int) -> Floats:
        """At least the next ``count`` draws, which stay unused."""
        while len(self._ready) < count:
            wanted = max(count - len(self._ready), 16)
            if isinstance(self._law, Exponential):
                self._ready = more_exponentials(self._rng, self._law.mean, self._ready, wanted)
            else:
                fresh = self._sample(wanted)
                self._ready = np.concatenate((self._ready, fresh)) if len(self._ready) else fresh
        return self._ready

    def take(self, count: int) -> Floats:
        taken = self.peek(count)[:count]
        self._ready = self._ready[count:]
        return taken
