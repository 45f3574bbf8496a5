"""Which metrics a table shows, and in what order."""

import math
from collections.abc import Mapping

MAIN_METRICS = ("profit", "cost", "fill_rate", "cycle_service", "on_hand", "order_rate")


def reading_order(means: Mapping[str, float]) -> list[str]:
    """The main metrics first, and no profit where it is only the cost with a minus sign.

    >>> reading_order({"backlog": 1, "cost": 7, "profit": -7, "a.cost": 2, "a.profit": 3})
    ['cost', 'backlog', 'a.cost', 'a.profit']
    """

    def says_nothing(name: str) -> bool:
        cost = means.get(name.removesuffix("profit") + "cost", math.nan)
        return name.endswith("profit") and math.isclose(means[name], -cost)

    names = [name for name in means if not says_nothing(name)]
    return list(dict.fromkeys([*(name for name in MAIN_METRICS if name in names), *names]))
