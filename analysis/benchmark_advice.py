"""The default advice beside an earlier commit's: its time, a what-if's, and what it costs.

    python analysis/benchmark_advice.py [--against 58742a1] [-- ARGUMENTS OF abm advise]

Run it in a clone, on an otherwise idle machine. Both commands run from start to end, with their
kernels already compiled. The cost of each advice is that of its utility as an agent, with every
hour heated, in the futures that the earlier commit scored on.
"""

import argparse
import json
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
from abm.utility.basis import booked_basis
from abm.utility.events import from_stored

ROOT = Path(__file__).parents[1]


def seconds(code: Path, folder: Path, *arguments: str) -> float:
    started, command = time.perf_counter(), [sys.executable, "-m", "abm", "advise", *arguments]
    environment = os.environ | {"PYTHONPATH": str(code)}
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    return time.perf_counter() - started


def cost_as_agent(advice: abm.Advice, realizations: int) -> float:
    feeder, cost = open_feeders(advice.study.feeder["source"].get("path"), {}), 0.0
    for scenario, weight in zip(advice.scenarios, advice.weights.values(), strict=True):
        options = {"realizations": realizations, "seed": advice.study.seed + 1}
        results = abm.simulate(feeder, scenario, agents=[advice.utility], **options)
        futures = [results.realization(index) for index in range(realizations)]
        events = [from_stored(future.events) for future in futures]
        losses = [future.yearly_losses() for future in futures]
        costs = booked_basis(scenario, results.transformers).costs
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
        before = json.loads((folder / "old" / "summary.json").read_bytes())
        advice, old_cost = abm.Advice.load(folder / "new"), before["advice"]["expected"]["cost"]
        cost = cost_as_agent(advice, before["realizations"])
        print(
            f"On {before['realizations']} futures of each scenario, its advice costs "
            f"${old_cost:,.0f} and ours ${cost:,.0f}: {cost / old_cost - 1:+.2%}. "
            f"Ours said ${advice.expected['cost']:,.0f} ± {advice.cost_margin:,.0f}, "
            f"from {advice.study.realizations} screened futures."
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--against", default="58742a1", help="a commit (default: release 2)")
    parser.add_argument("arguments", nargs="*", help="for abm advise; give --feeder a full path")
    main(**vars(parser.parse_args()))
