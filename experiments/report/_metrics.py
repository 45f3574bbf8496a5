"""Summaries with a row a metric: simulated, exact, and one held against the other."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

from experiments.report._digits import ends, exact, figure, interval, share
from experiments.report._summary import Summary, Table

if TYPE_CHECKING:
    from analytic import Evaluation
    from experiments import Check, Comparison, DistributionCheck, Search, Validation
    from sim import Result


def run_text(run: "Result | Validation | Comparison | Search") -> str:
    return f"Simulated {run.demands:,} demands on the {run.engine} engine, seed {run.seed}."


def _zeros(names: Sequence[str], label: str = "Zero") -> list[str]:
    return [f"{label}: {', '.join(names)}."] if names else []


def result_table(result: "Result", title: str = "") -> Table:
    zero = [name for name, each in result.items() if not (each.low or each.high)]
    rows = [(name, *ends(each)) for name, each in result.items() if name not in zero]
    confidence = share(result.confidence)
    headings = ("metric", "mean", f"{confidence} low", f"{confidence} high")
    return Table(headings, rows, title, _zeros(zero))


def result_summary(result: "Result") -> Summary:
    length = (
        f"Replications: {result.replications:,}, each of time {figure(result.horizon)} "
        f"after a warm-up of {figure(result.warmup)}."
    )
    return Summary([run_text(result), length], [result_table(result)], warnings=result.warnings)


def evaluation_table(solved: "Evaluation", title: str = "") -> Table:
    zero = [name for name, value in solved.items() if not (value or solved.error[name])]
    rows = [
        (name, exact(value, solved.error[name], 10), f"{solved.error[name]:.0e}")
        for name, value in solved.items()
        if name not in zero
    ]
    rows = [(name, value, error if float(error) else "0") for name, value, error in rows]
    return Table(("metric", "value", "numerical error"), rows, title, _zeros(zero))


def evaluation_summary(solved: "Evaluation") -> Summary:
    return Summary([f"Exact, by: {solved.method}."], [evaluation_table(solved)])


def is_trivial(check: "Check") -> bool:
    """Whether a metric is zero by claim and by simulation, as waste is with no shelf life."""
    found = check.estimate
    nothing = found is not None and not (check.claim or found.low or found.high)
    return nothing and check.verdict == "confirmed"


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
    zero = [] if given else [name for name, check in validation.items() if is_trivial(check)]
    rows = [
        (name, *_check_cells(check, 12 if given else 8 if abs(check.claim) >= 1 else 6))
        for name, check in validation.items()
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
