"""What the suppliers did in one run: orders, short deliveries and outages."""

from typing import Any

import sim
from experiments._digits import figure
from experiments.report._summary import Table

_ORDERS = 200  # to trace, or else
_SPELLS = 5  # outages of the supplier that has them most seldom
_MOST_DEMANDS = 100_000  # about a second on the SimPy engine
_LISTED = 40  # events


def supply_tables(result: sim.Result) -> list[Table]:
    """A tally by supplier, and the first events. There is none without ``suppliers``."""
    system: Any = result.system
    sites = system.nodes.values() if isinstance(system, sim.Network) else [system]
    suppliers = [supplier for site in sites for supplier in site.suppliers]
    if not suppliers or "cycle_time" not in result:
        return []
    spells = [
        _SPELLS * (each.up.mean + each.down.mean) for each in suppliers if each.up and each.down
    ]
    length = result.warmup + result.horizon
    affordable = _MOST_DEMANDS * result.replications * length / max(result.demands, 1)
    horizon = min(max([_ORDERS * result["cycle_time"].mean, *spells]), affordable, length)
    log = sim.trace(system, horizon=float(f"{horizon:.2g}"), seed=result.seed)
    end, events = log["time"].max(), log[log["supplier"].notna()]
    if isinstance(system, sim.Network):
        events = events[[bool(system.nodes[node].suppliers) for node in events["node"]]]
    places = events["node"] + "." if "node" in events else ""
    events = events.assign(name=places + events["supplier"].map("suppliers[{:.0f}]".format))
    tally = [(str(name), *_tally(own, end)) for name, own in events.groupby("name")]
    counts = ("orders", "units ordered", "short deliveries", "units short", "outages", "time down")
    title = f"Suppliers in one run, from the initial stock to time {figure(end)}"
    listed = [
        (figure(time, 6), name, event, *(figure(units or None, 6) for units in amounts))
        for time, name, event, *amounts in events[["time", "name", "event", "quantity", "short"]]
        .head(_LISTED)
        .itertuples(index=False)
    ]
    headings, words = ("time", "supplier", "event", "quantity", "short"), ("supplier", "event")
    return [
        Table(("supplier", *counts), tally, title, ["These are counts, and not estimates."]),
        Table(headings, listed, "The first events of that run", words=words),
    ]


def _tally(events: Any, end: float) -> list[str]:
    orders, deliveries, outages, recoveries = (
        events[events["event"] == name] for name in ("order", "delivery", "outage", "recovery")
    )
    unended = len(outages) - len(recoveries)
    down = recoveries["time"].sum() + unended * end - outages["time"].sum()
    short = deliveries["short"]
    counts = len(orders), orders["quantity"].sum(), (short > 0).sum(), short.sum(), len(outages)
    return [figure(count, 6) for count in (*counts, down)]
