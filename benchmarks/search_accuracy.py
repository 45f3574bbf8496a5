"""How far what `search` finds is from the best known, from a deliberately poor start.

    python -m benchmarks.search_accuracy classic [--fill-rate 0.9] [PATTERN ...]
    python -m benchmarks.search_accuracy testbeds [--unaided] [PATTERN ...]
    python -m benchmarks.search_accuracy networks [PATTERN ...]

A pattern picks cases by name, as in "lost_sales/poisson/p4/*:capped*".
"""

import argparse
import json
import statistics
import time
from fnmatch import fnmatchcase
from pathlib import Path
from unittest import mock

import analytic
import experiments
import sim
from sim.policies import parameters, with_parameters
from tests.reference import CASES, PUBLISHED

DATA = Path(__file__).parents[1] / "tests" / "data"


def classic(options):
    """Three times the optimal span, and 0.3 of its reorder point."""
    for name, case in (CASES | PUBLISHED).items():
        # Theory gives the perishable cases' best quantity at reorder point 0 alone.
        solved = case.get("solvable") or case.get("optimal")
        if not solved or "shelf_life" in case["scenario"] or not picked(name, options):
            continue
        system = sim.System.from_dict(case["scenario"])
        if options.fill_rate:  # or the target would seldom bind
            system = system.replace(costs=system.costs.replace(backorder=0))
        best = analytic.optimize(system, fill_rate=options.fill_rate)
        level, span = 0.3 * best.policy.reorder_point, 3 * best.policy.span
        if isinstance(best.policy, sim.FixedQuantity):
            start = best.policy.replace(reorder_point=level, quantity=span)
        else:
            start = best.policy.replace(reorder_point=level, order_up_to=level + span)
        yield name, best.system, {"start": start, "fill_rate": options.fill_rate}


def testbeds(options):
    """Every parameter at 2.5 times its best value, or at 0.4 of it, in turn from case to case."""
    entries = [
        (case, entry)
        for case in json.loads((DATA / "testbeds.json").read_text())
        for entry in case["policies"]
        if entry["best"]
    ]
    for number, (case, entry) in enumerate(entries):
        system = sim.System.from_dict(case["scenario"] | {"policy": entry["policy"]})
        known = parameters(system.policy, system)
        name = f"{case['name']}:{system.policy.kind}/{len(known)}"
        if picked(name, options):
            factor = (2.5, 0.4)[(number + options.seed) % 2]
            values = {key: scaled(each, factor) for key, each in known.items()}
            run = {"horizon": case["horizon"], "warmup": 0} if "horizon" in case else {}
            yield name, system, {"start": with_parameters(system.policy, values), **run}


def networks(options):
    """Every level twice too high."""
    for case in json.loads((DATA / "networks.json").read_text()):
        if case["optimal"] and picked(case["name"], options):
            network = sim.Network.from_dict(case["scenario"])
            start = {path: scaled(each, 2) for path, each in network.parameters().items()}
            yield case["name"], network, {"start": start}


def scaled(parameter, factor):
    value, step = factor * parameter.value, parameter.step
    return max(round(value / step), 1) * step if step else value


def picked(name, options):
    return not options.patterns or any(fnmatchcase(name, each) for each in options.patterns)


def excess(found, best, run):
    """How much dearer the winner is than the best known, as a share, and a half-width on that.

    It is exact where the renewal solver applies, and otherwise a paired difference on a new seed.
    """
    if found.system == best:
        return 0.0, 0.0
    # A Markov chain or a long chain of nodes can take longer to price than the search took.
    if "horizon" not in run and analytic.exact_method(best) == "renewal":
        own, least = (analytic.evaluate(each)["cost"] for each in (found.system, best))
        return own / least - 1, 0.0
    finite = {key: run[key] for key in ("horizon", "warmup") if key in run}
    both = {"found": found.system, "best": best}
    options = {"seed": 0, "precision": 0.0005, "max_demands": 4e6, "workers": 1, "optimum": False}
    compared = experiments.compare(best, both, **options, **finite)
    gap, least = compared.difference("found", "best"), compared.results["best"]["cost"].mean
    return gap.mean / least, gap.half_width / least


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    suites = {"classic": classic, "testbeds": testbeds, "networks": networks}
    parser.add_argument("suite", choices=suites)
    parser.add_argument("patterns", nargs="*")
    parser.add_argument("--fill-rate", type=float)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--every", type=int, default=1, help="take every so-manyth case")
    parser.add_argument(
        "--unaided", action="store_true", help="without a built-in policy's own start, as yours is"
    )
    options = parser.parse_intermixed_args()
    if options.unaided:
        mock.patch("experiments._search._routes.other_starts", return_value=[]).start()
    rows = []
    for name, best, run in list(suites[options.suite](options))[:: options.every]:
        started = time.process_time()
        found = experiments.search(
            best, seed=options.seed, optimum=False, workers=options.workers, **run
        )
        seconds = time.process_time() - started
        share, doubt = excess(found, best, run)
        bound = (found.regret or 0.0) / found.result["cost"].mean
        rows.append((share, seconds, found.precise, share - doubt <= bound + 1e-6))
        service = analytic.evaluate(found.system)["fill_rate"] if options.fill_rate else None
        print(
            f"{name:52} {share:7.3%} ±{doubt:.3%} dearer, regret {bound:.3%}, {seconds:4.1f} s,"
            f" {found.candidates} policies, {list(found.parameters.values())}"
            + (f", fill rate {service:.5f}" if service else "")
            + ("" if found.precise else ", not settled"),
            flush=True,
        )
    shares, seconds, settled, bounded = zip(*rows, strict=True)
    print(
        f"{len(rows)} searches: at most {max(shares):.3%} dearer, median "
        f"{statistics.median(shares):.3%}; {sum(each > 0.002 for each in shares)} above 0.2%; "
        f"{sum(bounded)} within their regret; {sum(settled)} settled; processor seconds: median "
        f"{statistics.median(seconds):.1f}, at most {max(seconds):.1f}"
    )


if __name__ == "__main__":
    main()
