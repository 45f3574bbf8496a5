"""Gymnasium's two interfaces, on `Episodes`."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from sim.gym._episodes import Episodes
from sim.gym._kernel import FIGURES
from sim.gym._observation import observer
from sim.model import Floats, ModelError, State, System
from sim.model._description import Count, Positive, checked
from sim.policies import Bound, RuleState, state_of
from sim.policies._ordering import rough_levels
from sim.policies._state import MEMORY
from sim.runs._options import check_seed

_HEADROOM = 2  # the largest action by default, in textbook order-up-to levels
_MOST_ENVIRONMENTS = 100_000  # at 30 kB or more each
_Flags = NDArray[np.bool_]


def _action_space(bound: Bound, max_order: float | None, discrete: bool) -> spaces.Space[Any]:
    system = bound.system
    largest = checked("max_order", max_order, Positive | None)
    if largest is None:
        levels = [sum(rough_levels(system)), *(bound.levels or ())]
        breaks = (least for each in system.sources for least, _ in each.discounts)
        largest = max(_HEADROOM * max(levels), *breaks, 0.0)
        highs = np.array([each.accepted(largest) for each in system.sources])
    else:
        highs = np.full(len(system.sources), largest)
    if not checked("discrete", discrete, bool):
        return spaces.Box(np.zeros(len(highs)), highs, dtype=np.float64)
    counts = [math.ceil(high) + 1 for high in highs]
    return spaces.MultiDiscrete(counts) if len(counts) > 1 else spaces.Discrete(counts[0])


class _Shared:
    """What the two forms have in common: their system, and the order of their episodes."""

    np_random: Any
    np_random_seed: Any

    def _describe(self, system: System, episodes: Episodes) -> spaces.Space[Any]:
        layout = episodes.layout
        self.system, self.horizon, self._episodes = system, episodes.horizon, episodes
        self.observation_names = layout.names
        self._seed: int | None = None
        self._played = 0
        return spaces.Box(layout.low, layout.high, dtype=np.float64)

    @property
    def observe(self) -> Callable[[State], Floats]:
        """The function that gives a state's observation."""
        return observer(self._episodes.layout)

    def _start(self, seed: int | None, options: dict[str, Any] | None) -> tuple[Floats, int]:
        """The first observations, and the number of the first replication."""
        if options:
            raise ModelError(f"takes none, not {', '.join(map(str, options))}", "options")
        if seed is not None or self._seed is None:
            known = self.np_random_seed  # -1 for a generator that the user has put in
            self._seed = known if known >= 0 else int(self.np_random.integers(2**48))
            self._played = 0
        first = self._played
        observations = self._episodes.reset(self._seed, first)
        self._played += len(observations)
        return observations, first


class InventoryEnv(_Shared, gymnasium.Env[Floats, Any]):
    """A system under periodic review, in which the agent takes the policy's place.

    A step is one review. The action is the order, and the reward is minus the cost until the next
    review. After ``reset(seed=s)``, episode k is replication k of
    ``sim.simulate(system, seed=s, horizon=horizon, warmup=0)``. It is truncated at the horizon.

    Parameters
    ----------
    system : System
        Any policy that it has gives the review period and the initial stock. With neither a
        policy nor an ``initial_stock``, stock starts at 0.
    horizon : float, optional
        The length of an episode in time. By default 1,000 reviews, or all of recorded demand.
    review_period : float, optional
        For a system with no policy. Per-period demand needs none.
    metric : {"cost", "profit"}
        With "profit", the reward also counts sales and salvage.
    max_order : float, optional
        The top of the action space. By default, twice a textbook's order-up-to level, within each
        supplier's terms. A larger action is still placed as it is.
    discrete : bool, default False
        Whether the action space holds whole numbers alone.

    Attributes
    ----------
    system : System
    horizon : float
    observation_names : tuple of str
        What each entry of an observation is.
    observe : callable
        Gives the observation of a `sim.State`. A function under `sim.policy` may call it, and so
        act on what an agent has learnt.

    Examples
    --------
    >>> import sim
    >>> costs = sim.Costs(holding=1, shortage=4)
    >>> system = sim.System(sim.PerPeriod(5), costs=costs, lead_time=1, shortage="lost")
    >>> env = InventoryEnv(system)
    >>> env.observation_names
    ('on_hand', 'backlog', 'position', 'on_order[1]')
    >>> observation, info = env.reset(seed=1)
    >>> env.step([7])
    (array([0., 0., 7., 7.]), -20.0, False, False, {'demand': 5.0, 'shortage': 5.0, 'waste': 0.0})
    """

    def __init__(
        self,
        system: System,
        *,
        horizon: float | None = None,
        review_period: float | None = None,
        metric: str = "cost",
        max_order: float | None = None,
        discrete: bool = False,
    ) -> None:
        episodes = Episodes(system, 1, horizon, review_period, metric)
        self.observation_space = self._describe(system, episodes)
        self.action_space = _action_space(episodes.bound, max_order, discrete)
        self._memory = np.zeros(MEMORY)
        self._asker: Callable[[RuleState], list[float]] | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        """Start an episode. Returns the first observation, and the number of its replication."""
        super().reset(seed=None if seed is None else check_seed(seed))
        observations, replication = self._start(seed, options)
        self._memory, self._asker = np.zeros(MEMORY), None
        return observations[0], {"replication": replication}

    def step(self, action: ArrayLike) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        """Order a quantity from each supplier, and run on to the next review.

        Returns the observation, the reward, False, whether the episode has reached its horizon,
        and the units of ``demand``, ``shortage`` and ``waste`` in the step.
        """
        episodes = self._episodes
        if not episodes.steps_left:
            raise ResetNeeded("No episode is under way: call reset() first.")
        observations, figures = episodes.step(action)
        info = dict(zip(FIGURES, figures.ravel().tolist(), strict=True))
        return observations[0], info.pop("reward"), False, not episodes.steps_left, info

    @property
    def state(self) -> State:
        """The whole state at this review, as a function under `sim.policy` sees it."""
        return self._state()

    def _state(self) -> RuleState:
        if not self._episodes.engines:
            raise ResetNeeded("No episode is under way: call reset() first.")
        return dataclasses.replace(state_of(self._episodes.engines[0].site), memory=self._memory)

    def policy_action(self) -> Floats:
        """What the system's own policy orders at this review: a baseline, or a teacher to copy."""
        if self.system.policy is None:
            raise ModelError("is missing, so there is none to ask", "policy")
        state, bound = self._state(), self._episodes.bound
        if self._episodes.engines[0].site["barred"] or not any(state.up[: bound.suppliers_used]):
            return np.zeros(len(state.up))  # a run does not ask it then
        self._asker = self._asker or bound.asker()
        return np.array(self._asker(state))


class VectorInventoryEnv(_Shared, VectorEnv):
    """Many copies of an `InventoryEnv`, stepped together in compiled code.

    After ``reset(seed=s)`` they play the replications of ``sim.simulate`` with that seed in turn,
    ``num_envs`` at a time. All reach the horizon together, and the next step resets them.

    Parameters
    ----------
    system : System
    num_envs : int, default 1
        The number of copies.
    horizon, review_period, metric, max_order, discrete
        As for `InventoryEnv`.

    Attributes
    ----------
    system, horizon, observation_names, observe
        As for `InventoryEnv`.

    Examples
    --------
    >>> import sim
    >>> system = sim.System(sim.PerPeriod(5), costs=sim.Costs(holding=1, backorder=9))
    >>> envs = VectorInventoryEnv(system, num_envs=3)
    >>> observations, info = envs.reset(seed=1)
    >>> observations, rewards, *_ = envs.step([4, 5, 6])
    >>> rewards
    array([-9.,  0., -1.])
    """

    def __init__(
        self,
        system: System,
        num_envs: int = 1,
        *,
        horizon: float | None = None,
        review_period: float | None = None,
        metric: str = "cost",
        max_order: float | None = None,
        discrete: bool = False,
    ) -> None:
        self.num_envs = count = checked("num_envs", num_envs, Count)
        if count > _MOST_ENVIRONMENTS:
            raise ModelError(f"should be at most {_MOST_ENVIRONMENTS:,}", "num_envs")
        self.metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP}
        episodes = Episodes(system, count, horizon, review_period, metric)
        self.single_observation_space = self._describe(system, episodes)
        self.single_action_space = _action_space(episodes.bound, max_order, discrete)
        self.observation_space = batch_space(self.single_observation_space, count)
        self.action_space = batch_space(self.single_action_space, count)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        """Start an episode in each. Returns their observations, and their replications' numbers."""
        super().reset(seed=None if seed is None else check_seed(seed))
        observations, first = self._start(seed, options)
        return observations, self._for_all(replication=first + np.arange(self.num_envs))

    def step(self, actions: ArrayLike) -> tuple[Floats, Floats, _Flags, _Flags, dict[str, Any]]:
        """As `InventoryEnv.step`, with a row or an entry for each copy."""
        episodes, never = self._episodes, np.zeros(self.num_envs, bool)
        if not episodes.engines:
            raise ResetNeeded("No episode is under way: call reset() first.")
        if not episodes.steps_left:
            observations, info = self.reset()
            return observations, np.zeros(self.num_envs), never, never.copy(), info
        observations, figures = episodes.step(actions)
        named = dict(zip(FIGURES, figures, strict=True))
        rewards, truncated = named.pop("reward"), never.copy() if episodes.steps_left else ~never
        return observations, rewards, never, truncated, self._for_all(**named)

    def _for_all(self, **info: Any) -> dict[str, Any]:
        """With the masks by which Gymnasium says which copies have each entry."""
        everyone = np.ones(self.num_envs, bool)
        return info | {f"_{name}": everyone for name in info}
