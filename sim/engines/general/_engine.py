"""The general engine: it fills a site's record, and serves the kernel from block to block."""

import math
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from sim.engines._rules import SPINNING, STRANDED
from sim.engines._setup import Setup
from sim.engines.general import _layout as layout
from sim.engines.general._layout import SITE, SUPPLIER
from sim.engines.general._loops import close_block, open_block, run_events, run_periods
from sim.model import Floats, ModelError, Supplier
from sim.paths._path import Block
from sim.paths._plan import Periods, Regimes
from sim.paths._streams import Draws, Streams
from sim.policies._frame import BATCH, ORDER, Grid, state_of
from sim.policies._state import MEMORY

_FIELDS = SITE.names or ()
_ROWS = 256  # of a table at first: few enough to stay in the nearest cache
_FIRST_DRAWS, _MORE_DRAWS = 64, 8192
_NO_LEVELS = np.empty(0)
_Start = tuple[bytes, bytes, bool, list[Floats]]
_STARTS: WeakKeyDictionary[Setup, dict[int, _Start]] = WeakKeyDictionary()


def supplier_table(suppliers: tuple[Supplier, ...]) -> tuple[Any, list[Floats]]:
    """A row of terms for each supplier, and the arrays that those rows point to."""
    table = np.zeros(len(suppliers), SUPPLIER)
    discounts = [np.array(each.discounts, np.float64) for each in suppliers]
    for row, each, breaks in zip(table, suppliers, discounts, strict=True):
        row["lead_time"], row["share"] = each.lead_time.mean, each.delivered.mean
        row["minimum"], row["multiple"] = each.minimum or 0.0, each.multiple or 0.0
        row["largest"], row["unit_cost"] = each.largest_order, each.unit_cost
        row["discounts"], row["discount_count"] = breaks.ctypes.data, len(breaks)
    return table, discounts


def in_periods(setup: Setup) -> bool:
    """Whether everything happens at the reviews."""
    period, system = setup.rules.period, setup.system
    if setup.time_step != period or setup.plan.peak_drift:
        return False
    laws = [each.lead_time for each in system.sources if each.lead_time.mean]
    for source, _ in setup.plan.walk():
        if isinstance(source, Regimes):
            laws += source.durations
        elif not isinstance(source, Periods):
            return False
    return all(law.step for law in laws)


def _fresh(setup: Setup, decider: int) -> _Start:
    """The site and its suppliers at time 0, whether it runs in periods, and what they point to."""
    system, rules, bound, instant = setup.system, setup.rules, setup.bound, setup.clock.tolerance
    fields: dict[str, Any] = rules._asdict()
    for name, grid in (("time", setup.time_grid(instant)), ("level", setup.level_grid)):
        fields |= {f"{name}_{part}": value for part, value in zip(Grid._fields, grid, strict=True)}
    if decider == layout.RULE:
        fields["rule"], fields["arguments"], _ = bound.compiled
    reads_batches = decider == layout.CALLER or (
        decider == layout.RULE and "batches" in bound.reads
    )
    shelving, count = bool(system.shelf_life or reads_batches), len(system.sources)
    fields |= {
        "decider": decider,
        "instant": instant,
        "suppliers": count,
        "used": 2 ** (count if decider == layout.CALLER else bound.suppliers_used) - 1,
        "lifo": system.issue == "lifo",
        "overtaking": system.overtaking,
        "crossing": rules.overtaking or count > 1,
        "shelving": shelving,
        "last_batch": shelving and rules.initial > rules.tolerance,
        "uneventful": setup.uneventful,
        "net": rules.initial,
        "deficit": rules.top - rules.initial,
        "drift": setup.plan.drift,
        "order_room": _ROWS,
        "batch_room": _ROWS,
        "alarm": math.inf,
        "due": math.inf,
    }
    site = np.array([tuple([fields.get(name, 0) for name in _FIELDS])], SITE)
    table, kept = supplier_table(system.sources)
    return site.tobytes(), table.tobytes(), in_periods(setup), kept


class GeneralEngine:
    """One replication of one system.

    With ``outside``, the caller takes the policy's place: ``resume`` then returns PAUSED at each
    review, with the state in ``site``, and goes on with what has been put in ``quantities``.
    """

    def __init__(
        self, setup: Setup, streams: Streams, levels: Floats = _NO_LEVELS, outside: bool = False
    ) -> None:
        self._setup = setup
        decider = (
            layout.CALLER if outside else layout.LEVELS if setup.bound.classic else layout.RULE
        )
        starts = _STARTS.setdefault(setup, {})
        start = starts.get(decider) or starts.setdefault(decider, _fresh(setup, decider))
        site, terms, self.in_periods, self._kept = start
        record = np.frombuffer(bytearray(site), SITE)
        self.site, self.address = record[0], record.ctypes.data
        self.terms = np.frombuffer(bytearray(terms), SUPPLIER)
        self.quantities, self._memory = np.zeros(len(self.terms)), np.zeros(MEMORY)
        self._orders, self._batches = np.empty(_ROWS, ORDER), np.empty(_ROWS, BATCH)
        self._batches[0] = 0.0, setup.rules.initial
        self._point(terms=self.terms, quantities=self.quantities, memory=self._memory)
        self._point(orders=self._orders, batches=self._batches)
        self._levels = levels + setup.rules.tolerance
        if len(levels):
            self._bins, self.site["level_count"] = np.zeros(len(levels)), len(levels)
            self._point(levels=self._levels, bins=self._bins)
        self._draws: list[tuple[Any, str, Draws]] = [
            (self.terms[index], name, draws)
            for index, pair in enumerate(setup.supply_draws(streams))
            for name, draws in zip(("leads", "shares"), pair, strict=True)
            if draws
        ]
        self._replenish(_FIRST_DRAWS)

    def run(self, block: Block) -> Floats:
        self.open(block)
        self.resume()
        return self.close()

    def open(self, block: Block) -> None:
        arrays = block.times, block.sizes, block.late_times, block.late_sizes, block.switches
        self._block, self._arrays = block, [np.ascontiguousarray(each) for each in arrays]
        times, sizes, late_times, late_sizes, switches = self._arrays
        bounds = block.start, block.span, block.limit
        open_block(self.address, times, sizes, late_times, late_sizes, switches, *bounds)

    def resume(self) -> int:
        """Run on. Returns FINISHED at the block's end, or PAUSED."""
        loop = run_periods if self.in_periods else run_events
        while (status := loop(self.address)) == layout.WANTING:
            self.make_room()
        if status == layout.FAILED:
            raise self._setup.bound.compiled_failure(state_of(self.site))
        if status in (layout.STRANDED, layout.SPINNING):
            raise ModelError(STRANDED if status == layout.STRANDED else SPINNING, "policy")
        return status

    def close(self) -> Floats:
        """The totals of the block, once it is FINISHED."""
        totals = np.empty(self._setup.columns + len(self._levels))
        next_review = self._block.rebase(float(self.site["review_at"]))
        close_block(self.address, next_review, totals, len(self._setup.system.suppliers))
        return totals

    def make_room(self) -> None:
        """Give the kernel the rows and the draws that it is WANTING."""
        site = self.site
        if 2 * (site["last_order"] - site["first_order"] + len(self.terms)) > len(self._orders):
            self._orders = np.concatenate((self._orders, self._orders))
        if 2 * (site["last_batch"] - site["first_batch"]) > len(self._batches):
            self._batches = np.concatenate((self._batches, self._batches))
        site["order_room"], site["batch_room"] = len(self._orders), len(self._batches)
        self._point(orders=self._orders, batches=self._batches)
        self._replenish(_MORE_DRAWS)
        site["dry"] = 0

    def _replenish(self, most: int) -> None:
        for row, name, draws in self._draws:
            used = int(row[f"{name}_used"])
            draws.take(used)
            ready = draws.peek(min(max(8 * used, _FIRST_DRAWS), most))
            row[name], row[f"{name}_ready"], row[f"{name}_used"] = ready.ctypes.data, len(ready), 0

    def _point(self, **arrays: Any) -> None:
        for name, array in arrays.items():
            self.site[name] = array.ctypes.data
