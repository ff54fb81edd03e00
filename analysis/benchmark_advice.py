"""The default advice's time, and a what-if's, beside an earlier commit's advice.

    python analysis/benchmark_advice.py [--against 58742a1] [-- ARGUMENTS OF abm advise]

Run it in a clone, on an otherwise idle machine. The commands run from start to end, with their
kernels already compiled. Then the advice's utility is simulated as an agent, with every hour
heated, to see how far the cost that it gave from screened futures is off.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import abm
from abm.policies.stored_operations import score
from abm.studies.inputs import open_feeders
from abm.utility.basis import basis_of
from abm.utility.events import from_stored

ROOT = Path(__file__).parents[1]


def seconds(code: Path, folder: Path, *arguments: str) -> float:
    started, command = time.perf_counter(), [sys.executable, "-m", "abm", "advise", *arguments]
    environment = os.environ | {"PYTHONPATH": str(code)}
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    return time.perf_counter() - started


def cost_as_agent(advice: abm.Advice) -> float:
    feeder, cost = open_feeders(advice.study.feeder["source"].get("path"), {}), 0.0
    futures = range(advice.study.realizations)
    for scenario, weight in zip(advice.scenarios, advice.weights.values(), strict=True):
        options = {"realizations": len(futures), "seed": advice.study.seed + 1}
        results = abm.simulate(feeder, scenario, agents=[advice.utility], **options)
        events = [from_stored(results.realization(index).events) for index in futures]
        losses = [results.realization(index).yearly_losses() for index in futures]
        costs = basis_of(scenario, results.transformers).costs
        cost += weight * np.mean(score(events, losses, costs).cost)
    return cost


def main(against: str, arguments: list[str]) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, old = Path(name), Path(name, "code")
        old.mkdir()
        files = subprocess.run(
            ["git", "archive", against], cwd=ROOT, check=True, stdout=subprocess.PIPE
        ).stdout
        subprocess.run(["tar", "-x", "-C", old], input=files, check=True)
        for code in (old, ROOT):
            warm_up = "--realizations", "8", "--set", "years=4", "--set", "limits.load_pu=0.8"
            seconds(code, folder, *arguments, *warm_up, "--out", f"warm-{code.name}")
        new_s = seconds(ROOT, folder, *arguments, "--out", "new")
        what_if = "--from", "new", "--set", "plan.budget=35000", "--out", "half"
        what_if_s = seconds(ROOT, folder, *what_if)
        print(
            f"Now: {new_s:.0f} s. A what-if: {what_if_s:.1f} s, or {what_if_s / new_s:.2f} of it.",
            flush=True,
        )
        old_s = seconds(old, folder, *arguments, "--out", "old")
        print(f"{against}: {old_s:.0f} s, or {old_s / new_s:.1f} times as long.", flush=True)
        advice = abm.Advice.load(folder / "new")
        said, cost = advice.expected["cost"], cost_as_agent(advice)
        print(
            f"From {advice.study.realizations} screened futures it said ${said:,.0f} ± "
            f"{advice.cost_margin:,.0f}. With every hour heated it is ${cost:,.0f}: "
            f"{cost / said - 1:+.2%}."
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--against", default="58742a1", help="a commit (default: release 2)")
    parser.add_argument("arguments", nargs="*", help="for abm advise; give --feeder a full path")
    main(**vars(parser.parse_args()))
