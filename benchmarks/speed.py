"""Speed as ratios to baselines in the same run: ``make bench``. Leave the machine idle."""

import argparse
import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import analytic
import sim
from benchmarks.baselines import bare_numba, bare_periods, plain_simpy
from sim.engines._many_kernel import serve
from sim.runs import Runner
from tests.reference import CASES

ROOT = Path(__file__).parent.parent
SYSTEMS = {name: sim.System.from_dict(case["scenario"]) for name, case in CASES.items()}
LUMPY = SYSTEMS["lumpy"]
DEMO = "-m", "experiments.cli", "validate", "examples/constant_plus_jumps.toml"


@sim.policy
def capped(state, level: int, cap: int):
    return min(max(level - state.position, 0), cap)


@sim.policy
def min_max(state, low, high):
    return high - state.position if state.position <= low else 0.0


LOST_SALES = sim.System(
    sim.PerPeriod(sim.Poisson(5)), capped(26, 5), sim.Costs(holding=1, shortage=4), 4, "lost"
)


def fastest(*tasks, rounds=5):
    """Each task's least time and last outcome. They take turns, so that noise falls on all."""
    times, outcomes = [math.inf] * len(tasks), [None] * len(tasks)
    for _ in range(rounds):
        for index, task in enumerate(tasks):
            start = time.perf_counter()
            outcomes[index] = task()
            times[index] = min(times[index], time.perf_counter() - start)
    return list(zip(times, outcomes, strict=True))


def run(system, horizon, replications=32, **options):
    """A run of fixed length. With fewer replications it would keep no controls."""
    options = {"seed": 1, "workers": 1, "warmup": 0, "progress": False} | options
    return sim.simulate(system, horizon=horizon, replications=replications, **options)


def row(what, measured, ratio, target=None, most=False):
    bound = met = ""
    if target:
        met = "met" if (ratio <= target if most else ratio >= target) else "**missed**"
        bound = f"{'at most' if most else 'at least'} {target:g}"
    print(f"| {what} | {measured} | {ratio:,.{2 if ratio < 20 else 0}f} | {bound} | {met} |")
    sys.stdout.flush()


def millions(rate):
    return f"{rate / 1e6:.3g}"


def engines(peers):
    (plain, _), (bare, cost), (compiled, fast), (simpy, slow), (controlled, sharp) = fastest(
        lambda: plain_simpy(2e5),
        lambda: bare_numba(2e7),
        lambda: run(LUMPY, 6.25e5),
        lambda: run(LUMPY, 6.25e3, engine="simpy"),
        lambda: run(LUMPY, 3e5, precision=0.1),
        rounds=15,  # on a shared machine, each needs to meet a quiet spell
    )
    assert abs(cost - fast["cost"].mean) < 3, "the baseline simulates another system"
    plain, bare = 2e5 / plain, 2e7 / bare
    compiled, simpy = fast.demands / compiled, slow.demands / simpy
    rivals = [("plain SimPy", plain, 150), ("a bare numba loop", bare, 1)]
    if peers:
        assert abs(peers["cimba"]["cost"] - cost) < 5, "cimba simulates another system"
        rivals.append(("cimba", peers["cimba"]["demands"] / peers["cimba"]["seconds"], 1))
    for name, rate, target in rivals:
        measured = f"{millions(compiled)} and {millions(rate)} million demands/s"
        row(f"compiled engine against {name}, `lumpy`", measured, compiled / rate, target)
    controlled = sharp.demands / controlled
    measured = f"{millions(controlled)} and {millions(bare)} million demands/s"
    row(
        "the same against the bare loop, with the controls that follow the stock",
        measured,
        controlled / bare,
    )
    measured = f"{millions(simpy)} and {millions(plain)} million demands/s"
    row("SimPy engine against plain SimPy", measured, simpy / plain, 0.8)


def own_rules(peers):
    (bare, cost), (ours, result) = fastest(
        lambda: bare_periods(16_000_000), lambda: run(LOST_SALES, 5e5), rounds=15
    )
    rivals = [("a bare numba loop", {"cost": cost, "seconds": bare, "periods": 16e6}, 0.5)]
    rivals += [("DynaPlex", peers["dynaplex"], 2)] if peers else []
    for name, rival, target in rivals:
        assert abs(rival["cost"] - result["cost"].mean) < 0.02, f"{name} simulates another system"
        rate, theirs = result.demands / ours, rival["periods"] / rival["seconds"]
        measured = f"{millions(rate)} and {millions(theirs)} million periods/s"
        row(f"a user's capped base stock against {name}", measured, rate / theirs, target)

    (own, _), (built_in, _) = fastest(
        lambda: to_precision(LOST_SALES),
        lambda: to_precision(LOST_SALES.replace(policy=sim.BaseStock(25))),
    )
    what = "its time to ±0.1% on cost against `BaseStock(25)`'s"
    row(what, f"{own:.3f} and {built_in:.3f} s", own / built_in, 3, most=True)

    (own, result), (built_in, _) = fastest(
        lambda: run(LUMPY.replace(policy=min_max(-33, 68)), 3e5), lambda: run(LUMPY, 3e5), rounds=15
    )
    rates = " and ".join(millions(result.demands / each) for each in (own, built_in))
    what = "a user's min-max against the built-in one, `lumpy`"
    row(what, f"{rates} million demands/s", built_in / own, 0.5)

    grid = [capped(level, cap) for level in range(10, 42) for cap in range(3, 11)]
    shared, apart = together_and_apart(LOST_SALES, grid)
    measured = f"{shared:.2f} and {apart:.1f} ns a period and set"
    row("256 parameter sets of a user's rule against 256 runs", measured, apart / shared, 5)


def to_precision(system):
    return sim.simulate(system, seed=1, precision=0.001, workers=1, progress=False)


def one_case(system):
    """Speed against the SimPy engine with either kind of control, and in time to ±0.1%."""
    horizon = 1e4 * 1000 / run(system, 1000, 1).demands
    (compiled, fast), (controlled, sharp), (simpy, slow), (precise, _) = fastest(
        lambda: run(system, 16 * horizon),
        lambda: run(system, 8 * horizon, precision=0.1),
        lambda: run(system, horizon, 4, engine="simpy", variance_reduction=False),
        lambda: to_precision(system),
        rounds=3,
    )
    # The engines share their figures, so the quick one can say how many demands plain means need.
    plain = run(system, 5 * horizon, 256, variance_reduction=False, workers=None)
    needed = plain.demands * (plain["cost"].half_width / plain["cost"].mean / 0.001) ** 2
    each = simpy / slow.demands
    speeds = fast.demands / compiled * each, sharp.demands / controlled * each
    return *speeds, needed * each / precise, precise


def cases(_):
    found = {name: one_case(system) for name, system in SYSTEMS.items()}
    for name, (off, on, gain, seconds) in found.items():
        print(f"| `{name}` | {off:.0f} | {on:.0f} | {seconds:.2f} | {gain:,.0f} |", file=sys.stderr)
    *speeds, gains, seconds = zip(*found.values(), strict=True)
    whats = "compiled against SimPy engine, 18 reference cases", "the same with those controls"
    for what, each, target in zip(whats, speeds, (40, None), strict=True):
        slowest = list(found)[each.index(min(each))]
        row(what, f"least on `{slowest}`; most {max(each):.0f}", min(each), target)
    measured = f"{statistics.geometric_mean(seconds):.2f} s; ratios from {min(gains):,.0f}"
    what = "time to ±0.1% on cost against the SimPy engine with plain means, geometric mean"
    row(what, f"{measured} to {max(gains):,.0f}", statistics.geometric_mean(gains), 1200)
    row("the same on the worst case", f"`{list(found)[gains.index(min(gains))]}`", min(gains), 150)


def together_and_apart(system, grid):
    """Nanoseconds for each demand and policy: all on one path, and each in a run of its own."""
    options = {"seed": 1, "horizon": 1e6, "warmup": 0, "replications": 2, "workers": 1}

    def together():
        sample = Runner(system, grid, progress=False, **options).run(lambda sample: 0.0)
        return [sample.estimates(0.95, policy) for policy in range(len(grid))]

    timed = fastest(
        together,
        lambda: [sim.simulate(system.replace(policy=policy), **options) for policy in grid],
        rounds=2,
    )
    return [seconds * 1e9 / (2e6 * len(grid)) for seconds, _ in timed]


def policies(_):
    grid = [sim.MinMax(s, s + span) for s in range(-50, 750, 50) for span in range(50, 850, 50)]
    shared, apart = together_and_apart(LUMPY, grid)
    measured = f"{shared:.2f} and {apart:.1f} ns a demand and policy; {vector_code()}"
    row("256 policies on one path against 256 runs", measured, apart / shared, 12)


def vector_code():
    import numba

    # Code that comes from the cache cannot be inspected, so compile it afresh.
    options = {"error_model": "numpy", "fastmath": {"contract"}}
    kernel = numba.njit(serve.signatures[0], **options)(serve.py_func)
    code = next(iter(kernel.inspect_asm().values()))
    widths = [bits for name, bits in (("zmm", 512), ("ymm", 256)) if f"%{name}" in code]
    return f"{widths[0]}-bit vectors" if widths else "no AVX instructions"


def workers(_):
    (one, _), (two, _) = fastest(
        *(lambda n=n: run(LUMPY, 1e6, 64, workers=n) for n in (1, 2)), rounds=15
    )
    row("two workers against one", f"{two:.2f} and {one:.2f} s", one / two, 1.8)


def optima(peers):
    weekly = sim.CompoundRenewal(1, sim.Poisson(100)), sim.MinMax(0, 1), sim.Costs(640, 1, 9), 1
    batches = sim.CompoundPoisson(500, 1), sim.FixedQuantity(0, 1), sim.Costs(1000, 10, 25), 1
    for fields, what in ((weekly, "(s, S), Poisson 100"), (batches, "(r, Q), rate 500")):
        system = sim.System(*fields)
        ((seconds, best),) = fastest(lambda system=system: analytic.optimize(system))
        cost = best.metrics["cost"]
        measured = f"cost {cost:.4f} in {seconds * 1000:.1f} ms"
        if not peers:
            print(f"| exact optimum, {what} | {measured} | | | stockpyl is not installed |")
            continue
        theirs = peers[system.policy.kind]
        assert abs(theirs["cost"] - cost) < 1e-3, "stockpyl solves another problem"
        measured += f" and {theirs['seconds']:.1f} s"
        row(f"exact optimum against stockpyl, {what}", measured, theirs["seconds"] / seconds, 100)


def start_up(_):
    def python(*arguments, env=None):
        command = [sys.executable, *arguments]
        subprocess.run(command, check=True, capture_output=True, cwd=ROOT, env=env)

    (imports, _), (demo, _) = fastest(
        lambda: python("-c", "import numba, pandas, scipy.stats"),
        lambda: python(*DEMO),
    )
    what = "`undershoot validate` on the demo against importing numba, pandas and scipy.stats"
    row(what, f"{demo:.2f} and {imports:.2f} s", demo / imports, 2, most=True)

    def first_run():
        with tempfile.TemporaryDirectory() as empty:
            python(*DEMO, env=os.environ | {"NUMBA_CACHE_DIR": empty})

    ((first, _),) = fastest(first_run, rounds=3)
    measured = f"{first:.1f} and {imports:.2f} s"
    row("the same on the first run, which compiles its kernels", measured, first / imports)


PARTS = {f.__name__: f for f in (engines, own_rules, cases, policies, workers, optima, start_up)}


def ask(python, script):
    printed = subprocess.check_output([python, ROOT / "benchmarks" / script])
    return json.loads(printed.splitlines()[-1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--peers", help="a Python that has cimba, stockpyl and DynaPlex")
    options = parser.parse_args()
    peers = None
    if options.peers:
        peers = ask(options.peers, "peers.py")
        peers["dynaplex"] = ask(options.peers, "peer_dynaplex.py")
    print("| what | measured | ratio | target | |\n|---|---|---|---|---|")
    for part in options.parts:
        PARTS[part](peers)


if __name__ == "__main__":
    main()
