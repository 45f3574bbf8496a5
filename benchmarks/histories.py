"""The figures in docs/histories.md.

    python benchmarks/histories.py [FOLDER] [--only real|promise|growth]

`real` back-tests each history in FOLDER, `promise` back-tests histories generated from the three
models, and `growth` times planning on ever larger files. `--example FILE` writes the example.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.history import backtest, plan
from sim import ModelError

# The lead times that the published figures use. Any other file gets --lead-time.
LEAD_TIMES = {
    "carparts.csv": 2,
    "raf.xls": "Lead Time (months)",
    "online_retail.csv": 7,
    "man.xlsx": "lead time",
    "pharma_daily_semicolon.csv": 7,
    "superstore_semicolon.csv": 7,
}
# kind of demand, periods in all, lead time, whether single sales are recorded
GENERATED = [
    ("poisson", 36, 1, False),
    ("poisson", 84, 6, False),
    ("poisson", 150, 2, False),
    ("poisson", 360, 7, True),
    ("unit", 60, 2, False),
    ("regular", 150, 2, False),
    ("regular", 360, 7, True),
    ("bursty", 150, 2, False),
    ("bursty", 360, 7, True),
    ("gamma", 36, 1, False),
    ("gamma", 150, 4, False),
    ("mixed", 90, 2, False),
    ("lognormal", 90, 2, False),
]


def sales(rng, kind, periods):
    """Times and sizes for one item, with parameters drawn afresh."""
    if kind == "mixed":
        kind = rng.choice(["poisson", "regular", "bursty", "gamma"])
    if kind == "gamma":
        mean, cv = rng.lognormal(1.5, 0.6), rng.uniform(0.3, 1.5)
        return np.arange(periods) + 0.5, rng.gamma(cv**-2, mean * cv**2, periods).round(3)
    rate, size = rng.lognormal(-1, 0.8), 1 + rng.lognormal(1, 0.8)
    shape = {"regular": 4.0, "bursty": 0.4}.get(kind, 1.0)
    gaps = rng.gamma(shape, 1 / (rate * shape), int(3 * rate * periods) + 150)
    times = np.cumsum(gaps) - 30 / rate  # begun early, so that the process is stationary
    times = times[(times >= 0) & (times < periods)]
    if kind == "unit":
        return times, np.ones(len(times))
    if kind == "lognormal":
        return times, np.ceil(size * rng.lognormal(-0.5, 1, len(times)))
    return times, rng.geometric(1 / size, len(times)).astype(float)


def generated(kind, items, periods, timed=False, seed=0):
    rng = np.random.default_rng(seed)
    frames = []
    for item in range(items):
        times, sizes = sales(rng, kind, periods)
        if not timed:
            times, sizes = np.arange(periods), np.bincount(times.astype(int), sizes, periods)
        frames.append(pd.DataFrame({"item": f"P{item}", "time": times, "quantity": sizes}))
    return pd.concat(frames, ignore_index=True)


def headline(tested):
    figures = tested.summary
    ours, book, matched = (figures.loc[rule] for rule in figures.index)
    return (
        f"{ours['items']:,.0f} | {ours.promised:.3f} | {ours.fill_rate:.3f} ({ours.on_hand:.1f}) "
        f"| {book.fill_rate:.3f} ({book.on_hand:.1f}) | {matched.z:.1f} ({matched.on_hand:.1f})"
    )


def real(folder, lead_time):
    print("file | items | promised | plan: fill rate (stock) | textbook | z to match (stock)")
    for path in sorted(folder.iterdir()):
        if path.suffix.lower() in (".csv", ".tsv", ".xls", ".xlsx"):
            try:
                lead = LEAD_TIMES.get(path.name, lead_time)
                print(path.name, "|", headline(backtest(path, lead_time=lead, fill_rate=0.95)))
            except ModelError as error:
                print(path.name, "|", error)


def promise(items):
    print("demand | periods | lead time | record | promised | reached | standard error")
    for seed, (kind, periods, lead, timed) in enumerate(GENERATED):
        history = generated(kind, items, periods, timed, seed)
        tested = backtest(history, lead_time=lead, fill_rate=0.95)
        ours, each = tested.summary.loc["plan"], tested.items.dropna(subset="short")
        error = np.linalg.norm(each["short"] - (1 - ours.fill_rate) * each["demand"]) / ours.demand
        record = "sales" if timed else "totals"
        print(
            f"{kind} | {periods} | {lead} | {record} | {ours.promised:.3f} | {ours.fill_rate:.3f} "
            f"| {error:.3f}"
        )


def growth():
    print("items | periods | rows | seconds to read and plan | with costs")
    costs = {"order": 20, "holding": 0.2, "backorder": 4}
    cases = [(500, 84, False), (5000, 84, False)]
    with tempfile.TemporaryDirectory() as folder:
        for items, periods, timed in [*cases, (500, 730, True), (500, 7300, True)]:
            history, path = generated("mixed", items, periods, timed), Path(folder) / "history.csv"
            history.to_csv(path, index=False)
            seconds = []
            for terms in (None, costs):
                start = time.perf_counter()
                plan(path, lead_time=2, fill_rate=0.95, costs=terms)
                seconds.append(f"{time.perf_counter() - start:.1f}")
            print(f"{items:,} | {periods:,} | {len(history):,} |", " | ".join(seconds))


def example(path):
    """Eighteen months of sales of twelve items, with one order that is cancelled."""
    rng = np.random.default_rng(2024)
    kinds = {  # sales a day, the gaps' gamma shape, mean size
        "00123": (0.5, 1, 6),
        "00456": (0.2, 1, 12),
        "BOLT-M8": (0.4, 1, 40),
        "BELT-7": (0.15, 6, 3),
        "FILTER-2": (0.3, 5, 2),
        "FUSE-10": (0.35, 1, 1),
        "GASKET": (0.25, 0.4, 4),
        "HOSE-3": (0.1, 1, 5),
        "PUMP": (0.02, 1, 1),
        "SEAL-9": (0.06, 1, 8),
        "VALVE": (0.03, 1, 2),
    }
    rows = [("MOTOR", 200.4, 1), ("HOSE-3", 90.45, 500), ("HOSE-3", 91.6, -500)]
    for item, (rate, shape, size) in kinds.items():
        times = np.cumsum(rng.gamma(shape, 1 / (rate * shape), 600))
        rows += [(item, time, rng.geometric(1 / size)) for time in times[times < 546]]
    table = pd.DataFrame(rows, columns=["item", "date", "quantity"]).sort_values("date")
    day, hour = np.divmod(table["date"], 1)
    minutes = pd.to_timedelta(1440 * day + 480 + (600 * hour).round(), unit="min")
    table["date"] = (pd.Timestamp("2024-01-01") + minutes).dt.strftime("%Y-%m-%d %H:%M")
    items = [*kinds, "MOTOR"]
    table["lead_time"] = table["item"].map(
        dict(zip(items, rng.choice([3, 7, 14], 12), strict=True))
    )
    prices = rng.lognormal(2.5, 1, 12).round(2)
    table["price"] = table["item"].map(dict(zip(items, prices, strict=True)))
    table.assign(source="generated").to_csv(path, index=False)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="a folder of histories to back-test")
    parser.add_argument("--only", choices=["real", "promise", "growth"])
    parser.add_argument("--lead-time", type=float, default=2)
    parser.add_argument("--items", type=int, default=2000, help="in each generated history")
    parser.add_argument("--example", type=Path)
    options = parser.parse_args()
    if options.example:
        example(options.example)
        return
    if options.only == "real" and not options.folder:
        parser.error("--only real needs a folder")
    if options.folder and options.only in (None, "real"):
        real(options.folder, options.lead_time)
    if options.only in (None, "promise"):
        promise(options.items)
    if options.only in (None, "growth"):
        growth()


if __name__ == "__main__":
    main()
