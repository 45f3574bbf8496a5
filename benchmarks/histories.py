"""The figures in docs/histories.md.

    python benchmarks/histories.py [FOLDER] [--only real|once|promise|speed]

`real` back-tests each history in FOLDER with a new plan each period, and `once` with one plan.
`promise` back-tests generated histories, and `speed` times reading and planning. `--example FILE`
writes the example.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.history import backtest, plan, read_history
from sim import ModelError

TARGET = 0.95
# The lead times of the published figures, where they are not 2. Any other file gets --lead-time.
LEAD_TIMES = {
    "raf.xls": 6,
    "online_retail.csv": 7,
    "pharma_daily_semicolon.csv": 7,
    "superstore_semicolon.csv": 7,
    "cdnow.txt": 7,
    "one_product.csv": 7,
    "stallion.parquet": 1,
}
LAYOUTS = {
    "parts_newest_first.xls": {"blanks": "zero"},
    "stallion.parquet": {"item": ["agency", "sku"], "quantity": "volume"},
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
    ("trending", 72, 2, False),
    ("seasonal", 72, 2, False),
    ("dying", 72, 2, False),
]


def sales(rng, kind, periods):
    """Times and sizes for one item, with parameters drawn afresh."""
    if kind == "mixed":
        kind = rng.choice(["poisson", "regular", "bursty", "gamma"])
    if kind == "gamma":
        mean, cv = rng.lognormal(1.5, 0.6), rng.uniform(0.3, 1.5)
        return np.arange(periods) + 0.5, rng.gamma(cv**-2, mean * cv**2, periods).round(3)
    rate, size = rng.lognormal(-1, 0.8), 1 + rng.lognormal(1, 0.8)
    if kind in ("trending", "seasonal", "dying"):
        times = np.sort(rng.uniform(0, periods, rng.poisson(6 * rate * periods)))
        share = {
            "trending": (1 + rng.uniform(0, 4) * times / periods) / 5,
            "seasonal": (1 + 0.8 * np.sin(2 * np.pi * times / 12 + rng.uniform(0, 7))) / 2,
            "dying": 2 * (rng.uniform(0.6, 1.2) - times / periods),
        }[kind]
        times = times[rng.random(len(times)) < share]
        return times, rng.geometric(1 / size, len(times)).astype(float)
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


def histories(folder, lead_time):
    """Each file that can be read, with its name and its lead time."""
    for path in sorted(folder.iterdir()):
        if path.is_file() and path.suffix.lower() != ".md":
            try:
                history = read_history(path, **LAYOUTS.get(path.name, {}))
            except ModelError as error:
                print(path.name, "|", error)
            else:
                yield path.name, history, LEAD_TIMES.get(path.name, lead_time)


def outcome(summary):
    """The plan's fill rate, and its stock as a ratio to the matched textbook rule's."""
    stock = summary["on_hand"]
    return summary["fill_rate"]["plan"], stock["plan"] / stock["textbook_matched"]


def compare(folder, lead_time, variants):
    print("file | lead time | items | textbook |", " | ".join(variants))
    table = []
    for name, history, lead in histories(folder, lead_time):
        try:
            summaries = [
                backtest(history, lead_time=lead, fill_rate=TARGET, **terms).summary
                for terms in variants.values()
            ]
        except ModelError as error:
            print(name, "|", error)
            continue
        table.append(list(map(outcome, summaries)))
        book = summaries[0].loc["textbook"]
        cells = " | ".join(f"{reached:.3f} ({ratio:.2f})" for reached, ratio in table[-1])
        print(
            f"{name} | {lead:g} | {book['items']:,.0f} | {book.fill_rate:.3f} | {cells}", flush=True
        )
    for variant, rows in zip(variants, zip(*table, strict=True), strict=False):
        reached, ratios = np.transpose(rows)
        print(
            f"{variant}: mean miss {100 * np.abs(reached - TARGET).mean():.1f} points, lowest "
            f"{reached.min():.3f}, stock ratio {np.exp(np.log(ratios).mean()):.2f}"
        )


def real(folder, lead_time, replan):
    each = {"replan": replan}
    compare(folder, lead_time, {"each item": each, "whole range": each | {"whole_range": True}})


def once(folder, lead_time):
    compare(folder, lead_time, {"made once": {}})


def promise(items):
    print("demand | periods | lead time | record | promised, reached (error): once | each period")
    for seed, (kind, periods, lead, timed) in enumerate(GENERATED):
        history, cells = generated(kind, items, periods, timed, seed), []
        for replan in (0, 1):
            tested = backtest(history, lead_time=lead, fill_rate=TARGET, replan=replan)
            ours, each = tested.summary.loc["plan"], tested.items.dropna(subset="textbook_short")
            gaps = each["short"] - (1 - ours.fill_rate) * each["demand"]
            error = np.linalg.norm(gaps) / ours.demand
            cells.append(f"{ours.promised:.3f}, {ours.fill_rate:.3f} ({error:.3f})")
        record = "sales" if timed else "totals"
        print(f"{kind} | {periods} | {lead} | {record} |", " | ".join(cells), flush=True)


def seconds(work, *arguments, **options):
    start = time.perf_counter()
    work(*arguments, **options)
    return time.perf_counter() - start


def reading(rows=1_000_000):
    """A clean log against pandas, and the peak memory of a process that reads it."""
    rng = np.random.default_rng(0)
    days = pd.Timestamp("2022-01-01") + pd.to_timedelta(np.sort(rng.integers(0, 900, rows)), "D")
    codes = np.char.add("P", rng.integers(0, 5000, rows).astype(str))
    log = pd.DataFrame({"date": days, "item": codes, "quantity": rng.geometric(0.2, rows)})
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        log.to_csv(path, index=False)
        ours, theirs = (
            min(seconds(read, path) for _ in range(3)) for read in (read_history, pd.read_csv)
        )
        print(f"Reading {rows:,} rows: {ours:.2f} s, {ours / theirs:.1f} times pandas.read_csv")
        if Path("/proc/self/status").exists():
            code = (
                "import sys, experiments; experiments.read_history(sys.argv[1])"
                "\nprint(*(line for line in open('/proc/self/status') if 'VmHWM' in line), end='')"
            )
            subprocess.run([sys.executable, "-c", code, path], check=True)


def replanning(folder, lead_time):
    print("file | seconds for a back-test with one plan | with one each period")
    for name, history, lead in histories(folder, lead_time):
        times = (seconds(backtest, history, lead_time=lead, replan=replan) for replan in (0, 1))
        print(name, "|", " | ".join(f"{each:.1f}" for each in times), flush=True)


def growth():
    print("items | periods | rows | seconds to read and plan | with costs | with replan")
    costs = {"order": 20, "holding": 0.2, "backorder": 4}
    cases = [(500, 84, False), (5000, 84, False)]
    with tempfile.TemporaryDirectory() as folder:
        for items, periods, timed in [*cases, (500, 730, True), (500, 7300, True)]:
            history, path = generated("mixed", items, periods, timed), Path(folder) / "history.csv"
            history.to_csv(path, index=False)
            times = [
                f"{seconds(plan, path, lead_time=2, fill_rate=TARGET, **terms):.1f}"
                for terms in ({}, {"costs": costs}, {"replan": 1})
            ]
            print(f"{items:,} | {periods:,} | {len(history):,} |", " | ".join(times))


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
    parser.add_argument("--only", choices=["real", "once", "promise", "speed"])
    parser.add_argument("--lead-time", type=float, default=2)
    parser.add_argument("--replan", type=int, default=1)
    parser.add_argument("--items", type=int, default=500, help="in each generated history")
    parser.add_argument("--example", type=Path)
    options = parser.parse_args()
    if options.example:
        example(options.example)
        return
    if options.only in ("real", "once") and not options.folder:
        parser.error(f"--only {options.only} needs a folder")
    if options.folder and options.only in (None, "real"):
        real(options.folder, options.lead_time, options.replan)
    if options.folder and options.only in (None, "once"):
        once(options.folder, options.lead_time)
    if options.only in (None, "promise"):
        promise(options.items)
    if options.only in (None, "speed"):
        reading()
        growth()
        if options.folder:
            replanning(options.folder, options.lead_time)


if __name__ == "__main__":
    main()
