"""Summaries with a row a metric: simulated, exact, and one held against the other."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from experiments._digits import ends, exact, figure, interval, plus_minus, share
from experiments._validation._verdicts import is_trivial
from experiments.report._summary import Summary, Table
from sim.model import MAIN_METRICS, reading_order

if TYPE_CHECKING:
    from analytic import Evaluation
    from experiments import Check, Comparison, DistributionCheck, Search, Validation
    from sim import Result

NOT_TRUSTED = "Not trusted: these intervals may not hold the truth."
_BY_NODE = ("cost", "fill_rate", "customer_fill_rate", "on_hand", "backlog", "order_rate")
_BY_SUPPLIER = ("share", "order_rate")


def run_text(run: "Result | Validation | Comparison | Search") -> str:
    return f"Simulated {run.demands:,} demands on the {run.engine} engine, seed {run.seed}."


def _zeros(names: Sequence[str], label: str = "Zero") -> list[str]:
    return [f"{label}: {', '.join(names)}."] if names else []


def _of_the_whole(means: Mapping[str, float]) -> list[str]:
    return [name for name in reading_order(means) if "." not in name]


def _metric_tables(
    means: Mapping[str, float],
    headings: Sequence[str],
    cells: Callable[[str], Sequence[str] | None],
    short: Callable[[str], str],
    title: str,
    targets: Collection[str],
) -> list[Table]:
    """The main metrics, those of each node and supplier, and the rest. Zero has no ``cells``."""
    rows = {name: cells(name) for name in _of_the_whole(means)}
    main = [(name, *row) for name, row in rows.items() if row and name in MAIN_METRICS]
    rest = [(name, *row) for name, row in rows.items() if row and name not in MAIN_METRICS]
    zero = _zeros([name for name, row in rows.items() if not row])
    return [
        Table(("metric", *headings), main, title),
        *_place_tables(means, short, targets),
        Table(("metric", *headings), rest, "In detail", zero),
    ]


def _place_tables(
    means: Mapping[str, float], short: Callable[[str], str], targets: Collection[str]
) -> Iterator[Table]:
    places = list(dict.fromkeys(name.rpartition(".")[0] for name in means if "." in name))
    suppliers = [place for place in places if f"{place}.share" in means]
    nodes = [place for place in places if f"{place}.share" not in means]
    by_node = tuple(dict.fromkeys((*_BY_NODE, *targets)))
    for kind, names, metrics in ("node", nodes, by_node), ("supplier", suppliers, _BY_SUPPLIER):
        rows = [
            (place, *(short(key) if (key := f"{place}.{m}") in means else "" for m in metrics))
            for place in names
        ]
        if rows:
            notes = ["JSON and CSV hold every metric of each node."] * (kind == "node")
            yield Table((kind, *metrics), rows, f"By {kind}", notes).without_blank_columns()


def result_tables(result: "Result", title: str = "", targets: Collection[str] = ()) -> list[Table]:
    confidence = share(result.confidence)
    return _metric_tables(
        {name: each.mean for name, each in result.items()},
        ("mean", f"{confidence} low", f"{confidence} high"),
        lambda name: ends(result[name]) if result[name].low or result[name].high else None,
        lambda name: plus_minus(result[name]),
        title,
        targets,
    )


def warmup_text(result: "Result") -> list[str]:
    """The warm-up and the reason for it, unless a stored result lacks them."""
    known = not math.isnan(result.warmup)
    return [f"Warm-up: {figure(result.warmup)}. {result.warmup_reason}".strip()] * known


def result_summary(result: "Result") -> Summary:
    length = f"Replications: {result.replications:,}, each of time {figure(result.horizon)}."
    finding = NOT_TRUSTED * (not result.trusted)
    if result.unstable:
        finding = "Unstable: there is no long run, and these figures describe this run alone."
    lead = [run_text(result), length, *warmup_text(result)]
    return Summary(lead, result_tables(result), finding, result.warnings)


def evaluation_tables(
    solved: "Evaluation", title: str = "", targets: Collection[str] = ()
) -> list[Table]:
    def cells(name: str) -> tuple[str, str] | None:
        value, error = solved[name], solved.error[name]
        known = exact(value, error, 10), f"{error:.0e}" if error else "0"
        return known if value or error else None

    def short(name: str) -> str:
        return exact(solved[name], solved.error[name], 6)

    return _metric_tables(solved, ("value", "numerical error"), cells, short, title, targets)


def evaluation_summary(solved: "Evaluation") -> Summary:
    return Summary([f"Exact, by: {solved.method}."], evaluation_tables(solved))


def _check_cells(check: "Check", digits: int) -> tuple[str, ...]:
    reach = check.band[1] - check.claim
    claim = figure(check.claim, digits)
    return claim, f"±{figure(reach, 2)}", interval(check.estimate), check.verdict


def _distribution_table(law: "DistributionCheck", *, doubted: bool) -> Table:
    rows = [
        (figure(level, 6), *_check_cells(check, 6))
        for level, check in zip(law.levels, law.checks, strict=True)
        if not doubted or check.verdict != "confirmed"
    ]
    title = "Share of time with net stock at or below a level" + ", where not confirmed" * doubted
    return Table(("level", "claim", "band", "simulated", "verdict"), rows, title, words=["verdict"])


def distribution_summary(law: "DistributionCheck") -> Summary:
    return Summary([], [_distribution_table(law, doubted=False)], f"Verdict: {law.verdict}.")


def validation_summary(validation: "Validation") -> Summary:
    given = validation.method == "given"
    claims = {name: check.claim for name, check in validation.items()}
    usual = list(claims) if given else _of_the_whole(claims)
    doubted = [name for name, check in validation.items() if check.verdict != "confirmed"]
    of_places = [name for name in claims if name.partition(".")[2] in (*_BY_NODE, *_BY_SUPPLIER)]
    checks = {name: validation[name] for name in (*usual, *of_places, *doubted)}
    zero = [] if given else [name for name, check in checks.items() if is_trivial(check)]
    rows = [
        (name, *_check_cells(check, 12 if given else 8 if abs(check.claim) >= 1 else 6))
        for name, check in checks.items()
        if name not in zero
    ]
    notes = _zeros(zero, "Zero, and confirmed")
    headings = ("claim" if given else "exact", "band", "simulated", "verdict")
    verdicts = Counter(check.verdict for check in validation.values())
    if law := validation.distribution:
        verdicts[law.verdict] += 1
        rows.append(("distribution", "", "", f"at {len(law.levels)} levels", law.verdict))
    tables = [Table(("metric", *headings), rows, notes=notes, words=["verdict"])]
    if law and law.verdict != "confirmed":
        tables.append(_distribution_table(law, doubted=True))
    lead = [
        *([] if given else [f"Exact, by: {validation.method}."]),
        run_text(validation),
        f"The intervals hold together at {share(validation.confidence)}. A claim is confirmed when "
        "its interval lies inside the band around it, and refuted when it lies wholly outside.",
    ]
    tally = ", ".join(f"{count} {verdict}" for verdict, count in sorted(verdicts.items()))
    finding = f"Verdict: {validation.verdict} ({tally})."
    if validation.verdict == "refuted" and len(verdicts) > 1:
        finding += f" Refuted: {', '.join(row[0] for row in rows if row[-1] == 'refuted')}."
    return Summary(lead, tables, finding, validation.warnings)
