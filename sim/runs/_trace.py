"""One run, event by event."""

from collections.abc import Callable

import pandas as pd

from sim.engines._stock import Stock
from sim.model import ModelError, Network, System
from sim.model._description import Positive, checked
from sim.paths._clock import event_rate
from sim.paths._path import Path
from sim.paths._streams import Streams
from sim.runs._engines import bind
from sim.runs._job import Stretch
from sim.runs._options import check_model, check_seed
from sim.runs._record import longest_record, measured_time, nodes_of
from sim.runs._system_job import make_job, shared_plan
from sim.stats._scales import time_scales

_MOST_EVENTS = 5e6
_COLUMNS = "event", "quantity", "short", "net_stock", "on_hand", "backlog", "position"


def trace(
    system: System | Network, *, horizon: float | None = None, seed: int | None = None
) -> pd.DataFrame:
    """The event log of one run from the initial stock, with the state after each event.

    Parameters
    ----------
    system : System or Network
    horizon : float
        The length of the run. It may be left out for recorded demand.
    seed : int, optional
        The run is the first replication of `simulate` with this seed and horizon and ``warmup=0``.

    Returns
    -------
    DataFrame
        ``event`` is start, demand, order, delivery, expiry, regime, outage, recovery or end.
        ``short`` is the part of a demand not served at once, or of an order not delivered.
        Between rows, stock drains at ``drift``. A system with suppliers has the column
        ``supplier``. The seed is in the frame's ``attrs``.

        A network's log also has the columns ``node``, ``in_transit`` and ``partner`` (the node at
        the other end), and the events request (an order from below), backorder (the part of the
        instant's requests that has to wait) and shipment (stock leaves for ``node``). Its
        ``position`` is the node's own, even where the policy sees the echelon's.

    Examples
    --------
    >>> import sim
    >>> system = sim.System(sim.Recorded([1, 2], [3, 4]), sim.MinMax(0, 5), lead_time=1)
    >>> trace(system, horizon=4)[["time", "event", "quantity", "net_stock"]]
       time     event  quantity  net_stock
    0   0.0     start       0.0        5.0
    1   1.0    demand       3.0        2.0
    2   2.0    demand       4.0       -2.0
    3   2.0     order       7.0       -2.0
    4   3.0  delivery       7.0        5.0
    5   4.0       end       0.0        5.0
    """
    seed, horizon = check_seed(seed), checked("horizon", horizon, Positive | None)
    horizon, closed = measured_time(longest_record(check_model(system)), 0.0, horizon)
    if horizon is None:
        raise ModelError("is missing", "horizon")
    log: Callable[..., pd.DataFrame] = _network_log if isinstance(system, Network) else _system_log
    frame = log(system, seed, Stretch(horizon, last=closed)).astype({"supplier": "Int64"})
    if not any(each.suppliers for each in nodes_of(system)):
        del frame["supplier"]
    frame.attrs["seed"] = seed
    return frame


def _refuse_past(most: float, events: float) -> None:
    if events > most:
        problem = f"would give about {events:.2g} events, and a trace holds {most:.0g}"
        raise ModelError(problem, "horizon")


def _stocks(stock: Stock) -> tuple[float, float, float]:
    net = stock.net if abs(stock.net) > stock.tolerance else 0.0
    return net, max(net, 0.0), max(0.0, -net)


def _system_log(system: System, seed: int, whole: Stretch) -> pd.DataFrame:
    bounds, streams = bind(system), Streams(seed, (0, 0))
    plan = shared_plan(bounds)
    scales = time_scales(plan, bounds)
    _refuse_past(_MOST_EVENTS, max(event_rate(plan), scales.action_rate) * whole.length)
    job = make_job(system, bounds, plan, scales, seed=seed, length=whole.length)
    engine, _ = job.simpy_engine(0, streams, whole.length)
    stock, rows = engine.stock, []

    def note(event: str, quantity: float, short: float = 0.0, supplier: int | None = None) -> None:
        state = *_stocks(stock), engine.rules.top - stock.deficit, engine.regime, stock.drift
        rows.append((stock.now, event, quantity, short, *state, supplier))

    engine.log = note
    note("start", 0.0)
    for block in Path(plan, job.clock, streams).blocks(whole.length, closed=whole.last):
        engine.run(block)
    note("end", 0.0)
    return pd.DataFrame(rows, columns=["time", *_COLUMNS, "regime", "drift", "supplier"])


def _network_log(network: Network, seed: int, whole: Stretch) -> pd.DataFrame:
    from sim.engines.network._point import StockPoint
    from sim.engines.network._simpy import SimpyNetwork
    from sim.runs._network_job import network_job

    length, streams, rows = whole.length, Streams(seed, (0, 0)), []
    job = network_job(
        [network],
        seed=seed,
        engine="simpy",
        horizon=length,
        warmup=0,
        closed=whole.last,
        steady=False,
    )
    _refuse_past(_MOST_EVENTS / 5, job.event_rate * length)  # each makes about five rows

    def note(
        point: StockPoint, event: str, quantity: float, short: float, other: StockPoint | int | None
    ) -> None:
        stock, levels = point.stock, _stocks(point.stock)
        others = (other.station.name, None) if isinstance(other, StockPoint) else ("", other)
        state = *levels, levels[0] + point.transit + point.waiting, point.transit
        head = stock.now, point.station.name, event, quantity, short
        rows.append((*head, *state, point.regime, stock.drift, *others))

    engine = SimpyNetwork(job.setups[0], streams, length, note)
    for point in engine.points:
        note(point, "start", 0.0, 0.0, None)
    job.play(job.paths(streams), whole, engine.run)
    for point in engine.points:
        note(point, "end", 0.0, 0.0, None)
    columns = ["time", "node", *_COLUMNS, "in_transit", "regime", "drift", "partner", "supplier"]
    return pd.DataFrame(rows, columns=columns)
