"""What a user's own SimPy process can see and do."""

import inspect
from collections.abc import Callable, Generator
from typing import TYPE_CHECKING, Any

import numpy as np
import simpy

from sim.model import ModelError, State
from sim.model._description import NonNegative, checked

if TYPE_CHECKING:
    from sim.engines._simpy import SimpyEngine


class Site:
    """The running system, as each function in ``System.processes`` is given it.

    ``env`` is the run's SimPy environment, and ``rng`` a stream for this process alone.
    """

    def __init__(self, engine: "SimpyEngine", rng: np.random.Generator) -> None:
        self._engine = engine
        self._wakings = 0
        self._alive, self._ended_at = True, 0.0
        self.env: simpy.Environment = engine.env
        self.rng = rng

    @property
    def state(self) -> State:
        """The stock and the orders as they are now."""
        self._engine.stock.wait_until(self.env.now)
        return self._engine.state()

    @property
    def ordering(self) -> bool:
        """Set it to False to bar orders. One that falls due waits, and is sized when placed."""
        return not self._engine.suspended

    @ordering.setter
    def ordering(self, allowed: bool) -> None:
        self._engine.stock.wait_until(self.env.now)
        self._engine.suspended = not allowed
        self._engine.changed()

    @property
    def delivering(self) -> bool:
        """Set it to False to hold deliveries. Those overdue arrive as one when it is True again."""
        return not self._engine.held

    @delivering.setter
    def delivering(self, allowed: bool) -> None:
        engine = self._engine
        engine.stock.wait_until(self.env.now)
        engine.held = not allowed
        if allowed and not engine.order_placed.triggered:
            engine.order_placed.succeed()

    def demand(self, quantity: float) -> float:
        """Demand ``quantity`` now. Returns what could not be served at once."""
        engine, quantity = self._engine, checked("quantity", quantity, NonNegative)
        engine.stock.wait_until(self.env.now)
        unmet = engine.stock.serve(quantity)
        if engine.log:
            engine.log("demand", quantity, unmet, None)
        engine.changed()
        return unmet

    def discard(self, quantity: float) -> float:
        """Throw away up to ``quantity`` of the oldest stock, as waste. Returns how much it was."""
        engine = self._engine
        engine.stock.wait_until(self.env.now)
        quantity = engine.stock.discard(checked("quantity", quantity, NonNegative))
        if engine.log:
            engine.log("expiry", quantity, 0.0, None)
        engine.changed()
        return quantity

    def _start(self, process: Callable[["Site"], Any]) -> None:
        try:
            inspect.signature(process).bind(self)
        except TypeError:
            raise ModelError("each should take one argument, the site", "processes") from None
        events = process(self)
        if not inspect.isgenerator(events):
            raise ModelError("each should be a generator function that yields events", "processes")
        self.env.process(self._counted(events)).callbacks.append(self._ended)

    def _counted(self, events: Generator[Any, Any, Any]) -> Generator[Any, Any, None]:
        """Pass the process through, counting how often it wakes: that gives its time scale."""
        resume: Callable[[Any], Any] = events.send
        outcome, since, spins = None, -1.0, 0
        while True:
            try:
                event = resume(outcome)
            except StopIteration:
                return
            try:
                outcome, resume = (yield event), events.send
            except Exception as error:
                outcome, resume = error, events.throw
            self._wakings += 1
            since, spins = self.env.now, spins + 1 if self.env.now == since else 0
            if spins > 100_000:
                raise ModelError(
                    f"one keeps waking at time {since:g}, which never passes", "processes"
                )

    def _ended(self, _: simpy.Event) -> None:
        self._alive, self._ended_at = False, self.env.now
