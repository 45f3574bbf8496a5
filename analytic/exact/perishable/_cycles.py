"""What one replenishment cycle of the perishable model holds, on average, as a function of q.

Everything is read from two measures on cumulative demand y, in each regime: the time U(dy) spent
at y before expiry, and the chance P(dy) of being at y at expiry. Stock is q - y while y < q.

Low periods start at the rate μ during high time, and a cycle contains whole ones only. So it lasts
U_H (1 + μ E L), for any law of L, and no residual time has to be integrated.
"""

import numpy as np

from analytic._bounded import Bounded, Figures, weighted
from analytic.exact.perishable._fourier import Complexes
from analytic.exact.perishable._inversion import Exponents, Inversion, Reading, Transforms
from analytic.exact.perishable._regimes import Regimes
from sim.model import Costs, Floats

_READINGS: dict[str, Reading] = {
    "high_time": "below",
    "low_time": "below",
    "held": "ramp",
    "waste": "ramp",
    "sold_high": "ramp",
    "sold_low": "ramp",
    "wait_at_expiry": "below",
    "expires_high": "below",
    "expires_low": "below",
    "expires_quietly": "below",
    "runs_out_high": "below",
    "last_unit_is_enough": "atom",
}


class Cycles:
    """The cycles of one demand process and shelf life (inf for none), at any order quantities."""

    def __init__(
        self, regimes: Regimes, shelf_life: float, top: float, tolerance: float = 1e-8
    ) -> None:
        self.regimes, self.shelf_life = regimes, shelf_life
        readings = list(_READINGS.values())
        transforms = Transforms(
            regimes, shelf_life, self._transform, readings, self._scale, tolerance=tolerance
        )
        self.levels = Inversion(transforms, top)

    def _transform(self, exponents: Exponents, terms: int) -> Complexes:
        high, low = exponents.high, exponents.low
        state = self.regimes.state(high, low, np.array([self.shelf_life]), terms)
        measures = [  # in the order of _READINGS
            state.high_time,
            state.low_time,
            state.high_time + state.low_time,
            state.high + state.low,
            high * state.high_time,  # φ/θ² is the transform of λ E min(size, stock)
            low * state.low_time,
            state.wait,
            state.high,
            state.low,
            state.quiet,
            high * state.high_time,
            (self.regimes.high.rate - high) * state.high_time + state.last_demand,
        ]
        return np.concatenate(measures, axis=1)

    def _scale(self, values: Floats, quantities: Floats) -> Floats:
        stocked, sold = values[0] + values[1], values[4] + values[5]
        lows = self.regimes.low_period.mean * np.minimum(1, self.regimes.switch * values[0])
        one = np.ones_like(quantities)
        return np.array(
            [values[0], stocked, quantities * stocked, quantities, sold, sold, lows, *[one] * 5]
        )

    def of(self, quantity: float) -> Figures:
        """`at` one quantity, as plain numbers."""
        means = self.at(np.array([quantity])).items()
        return {name: Bounded(float(each.value[0]), float(each.error[0])) for name, each in means}

    def at(self, quantities: Floats) -> Figures:
        """Means per cycle, by name."""
        values, errors = self.levels.at(quantities)
        read = {name: Bounded(values[row], errors[row]) for row, name in enumerate(_READINGS)}
        regimes = self.regimes

        def total(**weights: float) -> Bounded:
            return weighted(*((weight, read[name]) for name, weight in weights.items()))

        lows, mean_rate = regimes.stretch - 1, regimes.low.mean_rate
        means = {
            "stocked_time": total(high_time=1, low_time=1),
            "wait": total(high_time=lows, low_time=-1),
            "length": total(high_time=regimes.stretch),
            "held": read["held"],
            "waste": read["waste"],
            "sold": total(sold_high=1, sold_low=1),
            "shortage": total(
                high_time=regimes.mean_rate * regimes.stretch, sold_high=-1, sold_low=-1
            ),
            "shortage_high": total(high_time=regimes.high.mean_rate, sold_high=-1),
            "shortage_low": total(
                high_time=mean_rate * lows, sold_low=-1, wait_at_expiry=-mean_rate
            ),
            "shortage_expired": total(wait_at_expiry=mean_rate),
        }
        high = total(expires_high=1, runs_out_high=1)
        chances = {
            "expires": total(expires_high=1, expires_low=1),
            "expires_low": read["expires_low"],
            "ends_low": Bounded((1 - high.value) * (regimes.switch > 0), high.error),
            "no_shortage": total(expires_high=1, expires_quietly=1, last_unit_is_enough=1),
        }
        return {
            name: Bounded(np.clip(figure.value, 0, most), figure.error)
            for group, most in ((means, np.inf), (chances, 1))
            for name, figure in group.items()
        }


def profit_rate(means: Figures, quantities: Floats | float, costs: Costs) -> Bounded:
    """Revenue less all costs, per unit time."""
    per_cycle = weighted(
        (costs.price, means["sold"]),
        (-1, Bounded(costs.order + costs.unit * quantities)),
        (-costs.holding, means["held"]),
        (-costs.shortage, means["shortage"]),
        (costs.salvage - costs.waste, means["waste"]),
    )
    return per_cycle / means["length"]


def service(means: Figures, regimes: Regimes) -> Figures:
    """The fill rate and the ready rate."""
    shares = {
        "fill_rate": means["sold"] / (means["length"] * regimes.mean_rate),
        "ready_rate": means["stocked_time"] / means["length"],
    }
    return {name: Bounded(np.minimum(each.value, 1), each.error) for name, each in shares.items()}
