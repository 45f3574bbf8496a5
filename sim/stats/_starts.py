"""Other initial stocks, to see whether the figures depend on the start."""

import math

from sim.model import Floats

_SPREADS = 4.0  # standard deviations: starts must be overdispersed (Gelman and Rubin 1992)


def other_start(initial: float, positions: Floats, side: int, step: float, lost: bool) -> float:
    """An initial stock above (``side`` 1) or below (-1) the inventory ``positions`` of a run.

    It differs from ``initial`` by a multiple of the demand's ``step``, since a remainder could
    stay for ever. With ``lost`` sales the lower start is an empty shelf, which any run may meet.
    """
    if lost and side < 0:
        return 0.0
    shift = max(side * (float(positions.mean()) - initial) + _SPREADS * float(positions.std()), 0.0)
    if not math.isfinite(shift):
        return initial
    return initial + side * (math.ceil(shift / step - 1e-9) * step if step else shift)
