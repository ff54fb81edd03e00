"""Make plans and tune rules on some realizations, then score them all on others."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from abm.errors import InputError
from abm.planning.choices import Choices
from abm.planning.curves import Mix, as_curves, check_same_units_and_years
from abm.planning.policies.evaluation import MIX, PLAN, RUN_TO_FAILURE, Evaluation
from abm.planning.policies.fleet import Catalogue, Fleet, make_catalogue
from abm.planning.policies.play import play
from abm.planning.policies.thresholds import AgeingRule, PeakRule, Rule
from abm.planning.replacement import simulated_sizes, stream
from abm.planning.upgrades import plan_upgrades

if TYPE_CHECKING:
    from abm.results.results import Results

# Histories of failure drawn for each held-out realization.
DRAWS = 8
_PROVENANCE = ("seed", "realizations", "feeder", "input_hashes", "versions")


def compare_policies(
    training: Results | Mix,
    held_out: Results | Sequence[Results],
    *,
    changes: Mapping[str, Any] | None = None,
) -> Evaluation:
    """Score the plan against simple policies, on results that you already have.

    This is `abm.evaluate_policies` without the simulating. All results need `plan.sizing`.

    Args:
        training: The results from which the plan is made and the rules are tuned. For a mix of
            scenarios, a list of `(Results, weight)`.
        held_out: The results on which all are scored: another seed, and at least 2
            realizations. For a mix, a list in the order of `training`.
        changes: Other settings under `plan`, such as `{"plan.return_rate": 0.03}`.

    Returns:
        Each policy's cost and failures, with intervals.

    Example:
        ```python
        from abm.planning.policies import compare_policies

        feeder = abm.example_feeder(transformers=20)
        sized = abm.Scenario.load("high", changes={"plan.sizing": True})
        runs = [abm.simulate(feeder, sized, realizations=5, seed=seed) for seed in (1, 2)]
        print(compare_policies(*runs).verdict())
        ```
    """
    mix = as_curves(training).mix
    tests = list(held_out) if isinstance(held_out, Sequence) else [held_out]
    kva = _check(mix, tests)
    plan = plan_upgrades(mix, changes=changes)
    plans = {PLAN: plan}
    if len(mix) > 1:
        for results, _ in mix:
            # Each with the mix's settings, so that all are under the same limits.
            alone = [(other, float(other is results)) for other, _ in mix]
            plans[f"{PLAN} for {results.scenario.name}"] = plan_upgrades(alone, changes=changes)
    terms = plan.terms
    catalogue = make_catalogue(mix, terms, kva)
    must_do = plan.chosen[terms.deadline[plan.chosen.row] >= 0]
    rules = [_tune(kind, catalogue, must_do, mix) for kind in (PeakRule, AgeingRule)]
    policies: dict[str, tuple[Choices, Rule | None]] = {RUN_TO_FAILURE: (must_do, None)}
    policies |= {rule.name: (must_do, rule.lane(0, DRAWS)) for rule in rules}
    policies |= {name: (made.chosen, None) for name, made in plans.items()}
    scores = {results.scenario.name: _score(policies, catalogue, results) for results in tests}
    weights = {test.scenario.name: float(w) for test, (_, w) in zip(tests, mix, strict=True)}
    if len(mix) > 1:
        scores[MIX] = np.sum([weight * scores[name] for name, weight in weights.items()], axis=0)
    tuned = {rule.name: rule.describe(terms) for rule in rules}
    study = {name: getattr(mix[0][0], name) for name in _PROVENANCE} | {
        "held_out_seed": tests[0].seed,
        "scenarios": [results.scenario.model_dump(mode="json") for results, _ in mix],
    }
    return Evaluation(scores, list(policies), plans, tuned, weights, study)


def check_design(names: Sequence[str], realizations: Sequence[int]) -> None:
    if len(set(names)) < len(names) or (len(names) > 1 and MIX in names):
        raise InputError(
            f"the scenarios are named {', '.join(names)}. Give each its own `name`, not '{MIX}'."
        )
    if min(realizations) < 2 or len(set(realizations)) > 1:
        raise InputError("intervals need at least 2 realizations, and as many in each scenario.")


def _check(mix: Mix, tests: list[Results]) -> np.ndarray:
    if len(tests) != len(mix):
        raise InputError("give one held-out Results for each Results that the plan is made from.")
    check_design([test.scenario.name for test in tests], [test.realizations for test in tests])
    for seed in {results.seed for results, _ in mix} & {test.seed for test in tests}:
        raise InputError(f"training and held-out results share seed {seed}. Use another for one.")
    first = mix[0][0]
    for results in (*(results for results, _ in mix), *tests):
        check_same_units_and_years(first, results)
        kva = simulated_sizes(results, first.scenario.plan)
    return kva


def _tune(kind: type[Rule], catalogue: Catalogue, fixed: Choices, training: Mix) -> Rule:
    """The settings with the least mean cost, every one tried with the same luck."""

    def best(rule: Rule) -> Rule:
        rng, cost = np.random.default_rng([training[0][0].seed, 0]), np.zeros(len(rule.threshold))
        for realization, settings, share in stream(training):
            luck = rng.random((len(catalogue.terms.years), 1, len(catalogue.kva)))
            fleet = Fleet(catalogue, realization, settings, len(cost))
            cost += share * play(fleet, fixed, rule, luck)[0]
        return rule.lane(int(cost.round(2).argmin()))

    rule = best(kind.coarse(catalogue.terms))
    return best(rule.fine()) if np.isfinite(rule.threshold[0]) else rule


def _score(
    policies: Mapping[str, tuple[Choices, Rule | None]], catalogue: Catalogue, results: Results
) -> np.ndarray:
    """[realization, policy, measure]. Every policy and scenario meets the same luck."""
    rng, scores = np.random.default_rng([results.seed, 1]), []
    for realization, settings, _ in stream([(results, 1)]):
        luck = rng.random((len(catalogue.terms.years), DRAWS, len(catalogue.kva)))
        scores.append(
            [
                play(Fleet(catalogue, realization, settings, DRAWS), *policy, luck).mean(axis=1)
                for policy in policies.values()
            ]
        )
    return np.array(scores)
