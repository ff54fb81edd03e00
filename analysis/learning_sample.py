"""What the advice loses by learning on a sample of a territory's transformers.

    python analysis/learning_sample.py [--feeders 4] [--workers 1]

A small territory is learned from whole, and then with the limit on memory lowered so that a sample
stands for it. Every policy is scored on the same new futures, for all transformers. The scenarios
are the default advice's, with the paper's thermal model, which is quicker.
"""

import argparse
from functools import partial
from unittest.mock import patch

import numpy as np
from benchmark_scale import synthetic_feeder

import abm
from abm.montecarlo.workers import Workers
from abm.policies import sets
from abm.policies.training import ADAPTIVE, Training
from abm.studies.advise.advising import GROWTH
from abm.studies.trial import Trial

FUTURES = 8  # of each scenario: as many as a large territory learns from


def main(feeders: int, workers: int | None) -> None:
    changes = {
        "transformer.thermal_model": abm.Scenario().transformer.thermal_model,
        "plan.max_per_year": 10 * feeders,
    }
    trial = Trial(
        abm.Territory({f"F{n}": partial(synthetic_feeder, n, 1386) for n in range(feeders)}),
        [abm.Scenario.load(name, changes=changes) for name in GROWTH],
        weights=None,
        realizations=FUTURES,
        seed=1,
        workers=workers,
        agents=(),
        progress=False,
    )
    (whole, [(results, _), *_]), futures = trial.train(), FUTURES * len(GROWTH)
    made = {f"all {len(whole.rows):,}": whole}
    # Leaving out a twentieth shows how far any small change of the data moves the outcome.
    for units in (int(share * len(whole.rows)) for share in (0.95, 1 / 3, 1 / 9)):
        with patch.multiple(sets, _MOST_TO_HOLD=0, _MOST_IN_A_SAMPLE=units * futures):
            made[f"{units:,}"] = Training(whole.mix, results, whole.settings, Workers())
    policies = {name: own.policies[ADAPTIVE] for name, own in made.items()}
    policies[whole.best_rule] = whole.policies[whole.best_rule]
    played = [trial.play(whole, number, policies) for number in range(len(GROWTH))]
    costs = np.mean([[own[name].scores.cost for name in policies] for own in played], axis=0)
    for name, cost in zip(policies, costs, strict=True):
        excess = (cost - costs[0]) / costs[0].mean()
        learned = made[name].learned if name in made else False
        print(
            f"{name} ({learned=}): ${cost.mean():,.0f}, {excess.mean():+.2%} with a standard error "
            f"of {excess.std(ddof=1) / FUTURES**0.5:.2%}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--feeders", type=int, default=4, help="of 1,386 transformers each")
    parser.add_argument("--workers", type=int)
    main(**vars(parser.parse_args()))
