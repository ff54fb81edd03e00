"""The advice against the simple rules and foresight, and how far its order turns on the seed.

    python analysis/headline.py ADVICE_FOLDER [MORE_FOLDERS ...]

Give it folders that `abm advise` wrote, with their futures. The first is scored on its held-out
futures. Any others should differ from it only in `--seed`, and their orders are compared.
"""

import itertools
import sys
from pathlib import Path

import numpy as np

import abm
from abm.montecarlo.workers import Workers
from abm.policies.scoring import foresight_scores, on_stored_loads
from abm.policies.training import ADAPTIVE, RUN_TO_FAILURE
from abm.results.intervals import margin_of_mean
from abm.studies.advise.deciding import Question, learn
from abm.studies.advise.saved_futures import SavedFutures


def score(folder: Path) -> None:
    advice, [futures] = abm.Advice.load(folder), SavedFutures.all_in(folder)
    weights, scenarios = np.array([*advice.weights.values()]), advice.scenarios
    question = Question(
        scenarios=scenarios,
        weights=weights,
        observed={},
        likelihoods=weights,
        notes=[],
        previous=None,
    )
    decision = learn(futures, advice.survey, question, Workers(None))
    trained, runs = decision.today.trained, futures.runs(scenarios, held_out=True)
    policies = {name: own for name, own in trained.policies.items() if name != ADAPTIVE}
    played = on_stored_loads(trained, runs, policies | {"advice": decision.policy()})
    costs = {name: weights @ [own[name].scores.cost for own in played] for name in played[0]}
    costs["foresight"] = weights @ [foresight_scores(trained, run)[:, 0] for run in runs]
    for name, cost in costs.items():
        print(f"{name:15} ${cost.mean():12,.0f}  {trained.words.get(name, '')}")
    best = min(policies.keys() - {RUN_TO_FAILURE}, key=lambda name: costs[name].mean())
    saved, gap = (costs[best] - costs[name] for name in ("advice", "foresight"))
    print(
        f"The advice costs ${saved.mean():,.0f} ± {margin_of_mean(saved):,.0f} "
        f"({saved.mean() / costs[best].mean():.1%}) less than the {best}. "
        f"That closes {saved.mean() / gap.mean():.0%} of the gap to foresight."
    )


def compare_seeds(folders: list[Path]) -> None:
    orders = [abm.Advice.load(folder).work_order.query("status == 'order'") for folder in folders]
    orders = [{*zip(own["transformer_id"], own["new_kva"], strict=True)} for own in orders]
    shares = [len(a & b) / max(len(a), len(b), 1) for a, b in itertools.combinations(orders, 2)]
    print(
        f"Orders of {min(map(len, orders))} to {max(map(len, orders))} units. Two seeds share "
        f"{np.mean(shares):.0%} of their units and sizes, and {min(shares):.0%} at least."
    )


if __name__ == "__main__":
    given = [*map(Path, sys.argv[1:])] or sys.exit(__doc__)
    score(given[0])
    if len(given) > 1:
        compare_seeds(given)
