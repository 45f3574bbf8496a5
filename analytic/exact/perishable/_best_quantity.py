"""The best order quantity of the perishable model.

Profit need not have one peak: nearly equal sizes give it one for each number of demands. So whole
octaves of q are scanned, outwards, until bounds show that nothing further out can be better, and
the best peaks are then narrowed down.
"""

import math

import numpy as np

from analytic._bounded import Figures
from analytic._errors import free_stock, free_waste
from analytic.exact.perishable._cycles import Cycles, profit_rate, service
from analytic.exact.perishable._regimes import Regimes
from sim.model import Costs, Floats, ModelError, common_step

_MOST_OCTAVES = 40
_MOST_POINTS = 2**16
_PEAKS = 6  # local optima of the grid that are refined


def best_quantity(
    regimes: Regimes, shelf_life: float, costs: Costs, targets: dict[str, float]
) -> float:
    """The q of greatest profit, which is that of least cost where there is no price."""
    return _Search(regimes, shelf_life, costs, targets).run()


def _overage(costs: Costs, shelf_life: float) -> tuple[float, float]:
    """Costs of holding and of waste, neither below zero, that never add up to more than the true.

    A unit that expires has been held for its whole life, so a gain on it comes off the holding.
    """
    perishes = math.isfinite(shelf_life)
    wasted = (costs.unit + costs.waste - costs.salvage) * perishes
    holding = costs.holding + min(wasted, 0.0) / shelf_life
    rounding = 1e-9 * costs.salvage * perishes  # a search at the very edge would never end
    if holding > rounding / shelf_life or wasted > rounding:
        return holding, max(wasted, 0.0)
    raise free_waste() if perishes and costs.salvage else free_stock()


def _unit(regimes: Regimes) -> float | None:
    """What an order is a multiple of: 1 for whole sizes, else their step, if they have one."""
    steps = [size.step for size in regimes.sizes]
    step = None if None in steps else common_step([each for each in steps if each])
    return 1.0 if step is not None and step > 0.5 and abs(step - round(step)) < 1e-9 else step


class _Search:
    def __init__(
        self, regimes: Regimes, shelf_life: float, costs: Costs, targets: dict[str, float]
    ) -> None:
        self.regimes, self.shelf_life = regimes, shelf_life
        self.costs, self.targets = costs, targets
        self.holding, self.wasted = _overage(costs, shelf_life)
        self.unit = _unit(regimes)
        mean_rate = regimes.mean_rate
        economic = (
            math.sqrt(2 * costs.order * mean_rate / costs.holding) if costs.holding else math.inf
        )
        self.start = max(
            min(economic, mean_rate * shelf_life), *(size.mean for size in regimes.sizes)
        )
        self.start = max(self.start, self.unit or 0.0)
        self.cycles = Cycles(regimes, shelf_life, self.start, tolerance=1e-7)
        self.quantities, self.losses = np.empty(0), np.empty(0)
        self.reached = dict.fromkeys(targets, 0.0)

    def run(self) -> float:
        for octave in range(_MOST_OCTAVES):
            top = self.start * 2.0**octave
            if self._none_better_above(self._scan(top)):
                break
        smallest = self.unit or 1e-6 * min(size.mean for size in self.regimes.sizes)
        top = self.start / 2
        while top >= smallest and not self._none_better_below(self._scan(top), top):
            top /= 2
        if np.isinf(self.losses.min()):
            raise ModelError(
                "; ".join(
                    f"{name}: no order quantity reaches {target:g} (the most is "
                    f"{self.reached[name]:.6g})"
                    for name, target in self.targets.items()
                    if self.reached[name] < target
                )
                or "fill_rate, ready_rate: no order quantity reaches both targets"
            )
        order = np.argsort(self.quantities)
        quantities, losses = self.quantities[order], self.losses[order]
        if self.unit is None and quantities[losses.argmin()] < 16 * smallest:
            raise ModelError(
                "costs.shortage or costs.price: is missing or too low for an optimum, as the "
                "smaller the order, the better; raise it or give a fill_rate"
            )
        padded = np.pad(losses, 1, constant_values=np.inf)
        peaks = np.flatnonzero((losses <= padded[:-2]) & (losses < padded[2:]))
        ends = np.pad(quantities, 1, mode="edge")
        best = peaks[np.argsort(losses[peaks], kind="stable")[:_PEAKS]]
        return self._tidy(min(self._narrow(*ends[at : at + 3]) for at in best)[1])

    def _grid(self, low: float, high: float, count: int) -> Floats:
        if self.unit is None:
            return np.linspace(low, high, count + 1)
        first, last = math.ceil(low / self.unit - 1e-9), math.floor(high / self.unit + 1e-9)
        points = np.linspace(first, last, min(count, last - first) + 1)
        return np.asarray(np.unique(np.rint(points)) * self.unit)

    def _losses(self, quantities: Floats) -> tuple[Floats, Figures]:
        """Minus the profit, and inf where a target is not surely met."""
        means = self.cycles.at(quantities)
        losses = -profit_rate(means, quantities, self.costs).value
        shares = service(means, self.regimes)
        for name, target in self.targets.items():
            sure = shares[name].value - shares[name].error
            self.reached[name] = max(self.reached[name], float(sure.max()))
            losses[sure < target] = np.inf
        return losses, means

    def _scan(self, top: float) -> dict[str, float]:
        """Try (top/2, top], and return the means per cycle at its upper end."""
        octave = self.cycles.levels.octave(round(math.log2(self.start / top)))
        count = _MOST_POINTS if octave.whole and self.unit else octave.resolution
        quantities = self._grid(top / 2 * (1 + 1e-7), top, count)
        losses, means = self._losses(quantities)
        self.quantities = np.append(self.quantities, quantities)
        self.losses = np.append(self.losses, losses)
        return {name: float(figure.value[-1]) for name, figure in means.items()}

    def _none_better_above(self, means: dict[str, float]) -> bool:
        costs, regimes = self.costs, self.regimes
        if np.isinf(self.losses.min()):
            return means["expires"] > 1 - 1e-8  # more stock would only be thrown away
        # Cycles grow no faster than q, so mean stock never falls by much. Waste never falls.
        bound = (
            self.holding * means["held"] / means["length"] / 3
            + self.wasted * means["waste"] / (self.shelf_life * regimes.stretch)
            + regimes.mean_rate * min(costs.shortage, costs.unit - costs.price)
        )
        return bool(bound > self.losses.min())

    def _none_better_below(self, means: dict[str, float], top: float) -> bool:
        costs, regimes = self.costs, self.regimes
        # A cycle sells at most q, and lasts at least until the first demand or expiry.
        rate = max(regimes.high.rate, regimes.low.rate)
        sales = min(regimes.mean_rate, top * rate / -math.expm1(-rate * self.shelf_life))
        bound = (
            costs.order / means["length"]
            + costs.shortage * regimes.mean_rate
            - max(costs.shortage + costs.price - costs.unit, 0) * sales
        )
        too_few = sales < self.targets.get("fill_rate", 0) * regimes.mean_rate
        return too_few or bool(bound > self.losses.min())

    def _narrow(self, low: float, best: float, high: float) -> tuple[float, float]:
        for _ in range(6):
            quantities = np.union1d(self._grid(low, high, 32), [best])
            losses, _ = self._losses(quantities)
            at = int(losses.argmin())
            low, best, high = np.pad(quantities, 1, mode="edge")[at : at + 3]
        return float(losses[at]), float(f"{best:.14g}")

    def _tidy(self, quantity: float) -> float:
        """Prefer a round figure next door, such as a size's multiple, if it is no worse."""
        pair = np.array([quantity, float(f"{quantity:.6g}")])
        losses, means = self._losses(pair)
        slack = profit_rate(means, pair, self.costs).error[0]
        return float(pair[1] if self.unit is None and losses[1] <= losses[0] + slack else pair[0])
