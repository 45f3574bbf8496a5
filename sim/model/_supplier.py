"""A supplier: its lead time, prices, terms, yield and outages."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from pydantic import BeforeValidator

from sim.model._atomic import Constant
from sim.model._description import Description, NonNegative, Positive, keyed, listed
from sim.model._errors import ModelError
from sim.model._laws import AnyDistribution, DistributionLike

AT_ONCE, _IN_FULL = Constant(0.0), Constant(1.0)
SLACK = 1e-9  # of a multiple: so much over a whole number of them is rounding


def _pair(pair: object) -> object:
    if len(values := listed(pair)) != 2:
        raise ModelError("should be a pair: a quantity and its unit cost")
    return values


_Discount = Annotated[tuple[Positive, NonNegative], BeforeValidator(_pair)]


@dataclass(frozen=True)
class Supplier(Description):
    """A source of stock.

    Parameters
    ----------
    lead_time : float or distribution, default 0
        Orders to different suppliers may cross.
    order_cost, unit_cost : float, default 0
        Added to ``costs.order`` and ``costs.unit``.
    discounts : sequence of (quantity, unit cost), optional
        All-units discounts: an order of at least that quantity pays that ``unit_cost``.
    minimum, multiple : float, optional
        An order is raised to the minimum, and then to a whole multiple.
    capacity : float, optional
        An order is then cut to at most this, in whole multiples. Needs periodic review.
    delivered : float or distribution, default 1
        The yield: the share of an order that arrives. The inventory position counts the whole
        order until then, and the whole is paid for.
    up, down : float or distribution, optional
        The spells in which it takes orders, and takes none. It starts up.

    Examples
    --------
    >>> pallets = Supplier(lead_time=3, minimum=20, multiple=12, capacity=100)
    >>> [pallets.accepted(quantity) for quantity in (1, 30, 500)]
    [24.0, 36.0, 96.0]
    """

    lead_time: AnyDistribution = AT_ONCE
    order_cost: NonNegative = 0.0
    unit_cost: NonNegative = 0.0
    discounts: Annotated[tuple[_Discount, ...], BeforeValidator(listed)] = ()
    minimum: NonNegative | None = None
    multiple: Positive | None = None
    capacity: Positive | None = None
    delivered: AnyDistribution = _IN_FULL
    up: AnyDistribution | None = None
    down: AnyDistribution | None = None

    if TYPE_CHECKING:

        def __init__(
            self,
            lead_time: DistributionLike = 0,
            order_cost: float = 0,
            unit_cost: float = 0,
            discounts: Iterable[Iterable[float]] = (),
            minimum: float | None = None,
            multiple: float | None = None,
            capacity: float | None = None,
            delivered: DistributionLike = 1,
            up: DistributionLike | None = None,
            down: DistributionLike | None = None,
        ) -> None: ...

    def _check(self) -> None:
        if len(dict(self.discounts)) < len(self.discounts):
            raise ModelError("gives one quantity twice", "discounts")
        object.__setattr__(self, "discounts", tuple(sorted(self.discounts)))
        for name in ("minimum", "multiple"):
            if (value := getattr(self, name) or 0.0) > self.largest_order * (1 + SLACK):
                whole = "" if value > (self.capacity or 0.0) else " in whole multiples"
                most = self.largest_order if whole else self.capacity
                raise ModelError(f"{value:g} is above the capacity{whole} ({most:g})", name)
        if self.delivered.sf(1.0) > 1e-12:
            problem = "should be a share from 0 to 1; a uniform, discrete or beta law stays there"
            raise ModelError(problem, "delivered")
        if not self.delivered.mean:
            raise ModelError("is always zero, so nothing would ever arrive", "delivered")
        for name, other in (("up", "down"), ("down", "up")):
            if getattr(self, name) is None and getattr(self, other) is not None:
                raise ModelError(f"is missing, and `{other}` needs it", name)
            if getattr(self, name) is not None and not getattr(self, name).mean:
                raise ModelError("is always zero, so the spell would never last", name)

    @property
    def largest_order(self) -> float:
        """The capacity in whole multiples, or infinity."""
        if self.capacity and self.multiple:
            return math.floor(self.capacity / self.multiple + SLACK) * self.multiple
        return self.capacity or math.inf

    @property
    def availability(self) -> float:
        """The long-run share of time in which it takes orders."""
        return self.up.mean / (self.up.mean + self.down.mean) if self.up and self.down else 1.0

    @property
    def delivers_in_part(self) -> bool:
        """Whether an order can leave any small remainder, which could be ordered in its turn."""
        atoms = self.delivered.atoms
        all_or_none = atoms is not None and set(atoms[0]) <= {0.0, 1.0}
        return not (all_or_none or self.minimum or self.multiple)

    def accepted(self, quantity: float) -> float:
        """The order that its terms make of a positive ``quantity``."""
        quantity = max(quantity, self.minimum or 0.0)
        if self.multiple:
            quantity = max(math.ceil(quantity / self.multiple - SLACK), 1) * self.multiple
        return float(min(quantity, self.largest_order))

    def price(self, quantity: float) -> float:
        """Its unit cost for an order of ``quantity``, after any discount."""
        reached = (cost for least, cost in self.discounts[::-1] if quantity >= least * (1 - SLACK))
        return next(reached, self.unit_cost)


def as_supplier(supplier: object) -> Supplier:
    return supplier if isinstance(supplier, Supplier) else Supplier(**keyed(supplier))
