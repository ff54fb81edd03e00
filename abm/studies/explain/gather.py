"""Gather one transformer's explanation from stored results, and from simulating again."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, cast

from abm.errors import InputError
from abm.montecarlo.sample_size import require_whole
from abm.planning.alerts import ADVISE, past_start
from abm.studies.explain.advised import AdviceExplanation, explain_advice, refuse_for_advice
from abm.studies.explain.explanation import Explanation
from abm.studies.explain.saved import find_plan, open_advice, open_results
from abm.studies.explain.timing import other_urgent_units, reasons, savings_by_year
from abm.studies.explain.unit import TransformerResults

if TYPE_CHECKING:
    from abm.feeder.feeder import Feeder
    from abm.feeder.territory import Territory
    from abm.planning import Plan
    from abm.results.results import Results
    from abm.studies.advise.advice import Advice


def explain(
    results: Results | Advice | str | Path,
    transformer_id: str,
    *,
    plan: Plan | None = None,
    feeder: Feeder | Territory | Iterable[Feeder] | str | Path | None = None,
    agents: Iterable[type] = (),
    year: int | None = None,
    realization: int | None = None,
    replays: int | None = None,
) -> Explanation | AdviceExplanation:
    """Explain one transformer's risk, and why the plan upgrades it when it does, or leaves it.

    Its customers, its hours and other sizes come from simulating again. If the feeder or the
    rules are absent or have changed, those parts are left out, and `missing` says why.

    Given advice, it explains the decision for that transformer, and shows the measured load and
    the costs behind it. Nothing is simulated then, and none of the options applies.

    Args:
        results: `Results` or `Advice`, or the folder that holds either.
        transformer_id: Which transformer.
        plan: By default the plan saved with the results, or else one made from their scenario.
        feeder: The feeder that was simulated, or its folder. It is needed only if the feeder was
            built in Python, or its folder has moved.
        agents: The rules that `simulate` was given, since results never store code.
        year: The calendar year whose hours to show; by default, when heat adds most to the risk.
        realization: The future whose hours to show, from 0; by default one typical of the risk.
        replays: How many realizations to simulate again for the risk at other sizes; by default
            a few seconds' worth.

    Returns:
        The reasons, with the tables behind them: an `Explanation` of results, or an
            `AdviceExplanation` of advice.

    Raises:
        InputError: If the transformer is unknown, the run had a utility and so has no plan, or
            an option is given with advice.

    Example:
        ```python
        results = abm.simulate(abm.example_feeder(transformers=20), "high", realizations=10)
        worst = results.riskiest(1)["transformer_id"][0]
        print(abm.explain(results, worst, replays=3).describe())
        ```
    """
    if advice := open_advice(results):
        options = {"plan": plan, "feeder": feeder, "agents": agents or None, "year": year}
        options |= {"realization": realization, "replays": replays}
        refuse_for_advice([f"{name}=" for name, value in options.items() if value is not None])
        return explain_advice(advice, str(transformer_id))
    results, folder = open_results(cast("Results | str | Path", results))
    if results.utility:
        raise InputError(
            f"in these results the utility {results.utility} made the upgrades, so there is no "
            "plan to explain. See events.csv (results.events) for what happened to each "
            "transformer, or simulate without a utility."
        )
    unit = TransformerResults(results, str(transformer_id))
    years = results.scenario.calendar_years
    if year is not None and year not in years:
        raise InputError(f"year {year} is outside the study. Give {years[0]} to {years[-1]}.")
    if realization is not None and realization not in range(results.realizations):
        raise InputError(
            f"there is no realization {realization}. Give 0 to {results.realizations - 1}."
        )
    if replays is not None:
        require_whole("replays", replays, 1)
    saved_plan = find_plan(results, folder, plan)
    savings = savings_by_year(unit, saved_plan)
    order = saved_plan.of(unit.name)
    installed = None if order is None else int(order["year"])

    missing, rerun = [*unit.missing], None
    futures, weights = unit.futures, None
    sized = bool(futures) and results.scenario.plan.sizing
    if futures:
        # Imported late: only this needs Mesa and the kernels.
        from abm.studies.explain.rerun import Rerunner, Unavailable

        try:
            rerunner = Rerunner(unit, feeder, agents)
            rerun = rerunner.hours(realization, year)
            if not sized:
                futures, weights = rerunner.with_sizes(replays)
                sized = True
        except Unavailable as reason:
            parts = ["its customers", "its worst days"] * (rerun is None)
            parts += ["the risk at other sizes"] * (not sized)
            missing.append(f"Not shown: {', '.join(parts)}. {reason}")

    return Explanation(
        results=results,
        transformer_id=unit.name,
        facts=unit.facts,
        order=order,
        reasons=[*reasons(unit, saved_plan, savings), *saved_plan.notes],
        risk=unit.risk(),
        savings=savings,
        sizes=unit.size_risks(futures, weights, installed) if sized else None,
        sizes_from=len(futures) if sized else 0,
        replay=rerun,
        missing=missing,
        alerts=other_urgent_units(unit, saved_plan),
        notes=[*past_start(years[0]), ADVISE],
    )
