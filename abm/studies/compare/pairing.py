"""Gather the studies to compare, and refuse those that cannot be paired."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from abm.errors import InputError
from abm.example.generate import example_feeder
from abm.feeder.feeder import Feeder
from abm.feeder.territory import Territory
from abm.montecarlo.effort import Effort
from abm.planning.replacement import simulated_sizes
from abm.results.output import SUMMARY, our_summary, read_summary
from abm.results.results import Results
from abm.scenario import Scenario, as_scenario
from abm.scenario.plan import PlanSettings
from abm.scenario.section import merge, validate
from abm.scenario.toml import built_in_names
from abm.studies.compare.batch import Batch
from abm.studies.compare.comparison import Comparison
from abm.studies.compare.scores import score

Study = Results | Scenario | str | Path


class _Design(NamedTuple):
    years: range
    feeders: list[str]
    seed: int


def compare(
    *studies: Study | Sequence[Study] | Mapping[str, Study],
    feeder: Feeder | Territory | Iterable[Feeder] | None = None,
    changes: Mapping[str, Any] | None = None,
    realizations: int | None = None,
    seed: int | None = None,
    agents: Iterable[type] = (),
    workers: int | None = None,
    paired: bool = True,
    progress: bool | None = None,
) -> Comparison:
    """Set studies against the first of them, realization by realization.

    Args:
        studies: `Results`, results folders, scenarios, or scenarios' names or files; or one list
            of them, or one dict by label.
        feeder, agents, workers, progress: for simulating the scenarios, as in `simulate`. The
            default feeder is the synthetic example.
        changes: settings for every scenario. Those under `plan` apply to results too.
        realizations, seed: for the scenarios. By default those of the first results, or 100 and 1.
        paired: False allows other seeds and feeders, and gives the wider, unpaired intervals.
    """
    opened = _labelled(studies, changes or {})
    done = {label: study for label, study in opened.items() if isinstance(study, Results)}
    to_run = {label: study for label, study in opened.items() if isinstance(study, Scenario)}
    designs = {
        label: _Design(r.scenario.calendar_years, [*r.feeder["fingerprints"].values()], r.seed)
        for label, r in done.items()
    }
    if to_run:
        first = next(iter(done.values()), None)
        seed = (first.seed if first else 1) if seed is None else seed
        effort = Effort(first.realizations if first and realizations is None else realizations)
        feeder = example_feeder() if feeder is None else feeder
        batch = Batch(feeder, [*to_run.values()], seed=seed, agents=agents, progress=progress)
        feeders = [*batch.fingerprints.values()]
        designs |= {label: _Design(s.calendar_years, feeders, seed) for label, s in to_run.items()}
    else:
        given = {"feeder": feeder, "realizations": realizations, "seed": seed}
        _refuse_unused(given | {"list of rules": agents or None}, changes or {})
    _require_alike({label: designs[label] for label in opened}, paired)
    scores = {label: score(results) for label, results in done.items()}
    if to_run:
        scores |= {[*to_run][place]: found for place, found in batch.scores(effort, workers)}
    return Comparison({label: scores[label] for label in opened}, paired=paired)


def _labelled(studies: Sequence[Any], changes: Mapping[str, Any]) -> dict[str, Results | Scenario]:
    given = studies[0] if len(studies) == 1 and not isinstance(studies[0], Study) else studies
    if not isinstance(given, Sequence | Mapping) or len(given) < 2:
        raise InputError(
            "there is nothing to compare with. Give two scenarios or results, or more."
        )
    if isinstance(given, Mapping):
        return {str(label): _open(study, changes) for label, study in given.items()}
    opened = [_open(study, changes) for study in given]
    names = [(s.scenario if isinstance(s, Results) else s).name for s in opened]
    labelled, seen = {}, Counter[str]()
    for source, study, name in zip(given, opened, names, strict=True):
        if isinstance(source, str | Path) and (isinstance(study, Results) or names.count(name) > 1):
            name = str(source)
        label = name
        while label in labelled:
            seen[name] += 1
            label = f"{name} ({seen[name] + 1})"
        labelled[label] = study
    return labelled


def _open(study: Study, changes: Mapping[str, Any]) -> Results | Scenario:
    if isinstance(study, Results):
        return _with_plan(study, study.scenario.plan, changes)
    if not _is_folder(study):
        return as_scenario(study).with_changes(changes)
    folder = Path(str(study))
    results = Results.load(folder)
    # `abm plan` may have planned again since the run.
    saved = read_summary(folder).get("plan_settings")
    plan = validate(PlanSettings, saved, str(folder / SUMMARY)) if saved else results.scenario.plan
    return _with_plan(results, plan, changes)


def _is_folder(study: object) -> bool:
    """A folder with a scenario's name counts only if it holds results."""
    if not (isinstance(study, str | Path) and Path(study).is_dir()):
        return False
    also_a_scenario = study in built_in_names() or Path(f"{study}.toml").is_file()
    return not also_a_scenario or our_summary(Path(study)) is not None


def _with_plan(results: Results, plan: PlanSettings, changes: Mapping[str, Any]) -> Results:
    scenario = results.scenario.model_copy(update={"plan": plan})
    scenario = scenario.with_changes({"plan": merge({}, changes).get("plan", {})})
    if scenario.plan.sizing:
        simulated_sizes(results, scenario.plan)  # refuses sizes that were not simulated
    return dataclasses.replace(results, scenario=scenario)


def _refuse_unused(options: Mapping[str, Any], changes: Mapping[str, Any]) -> None:
    unused = [f"the {name}" for name, value in options.items() if value is not None]
    for name in (*unused, *(key for key in changes if key.partition(".")[0] != "plan")):
        raise InputError(
            f"{name} cannot apply to results that are already simulated. "
            "Leave it out, or compare scenarios in place of results."
        )


def _require_alike(designs: Mapping[str, _Design], paired: bool) -> None:
    (base, first), *others = designs.items()
    or_unpaired = "or pass --unpaired (paired=False) for wider intervals."
    for label, design in others:
        both = f"'{base}' and '{label}'"
        if design.years != first.years:
            spans = " and ".join(f"{d.years[0]}-{d.years[-1]}" for d in (first, design))
            raise InputError(
                f"{both} cover different years ({spans}), so their totals cannot be compared. "
                "Give them the same start_year and years."
            )
        if paired and sorted(design.feeders) != sorted(first.feeders):
            raise InputError(
                f"{both} are on different feeder data, so they cannot be paired. "
                f"Run both with one --feeder, {or_unpaired}"
            )
        if paired and design.seed != first.seed:
            raise InputError(
                f"{both} have different seeds ({first.seed} and {design.seed}), so they cannot be "
                f"paired. Run both with one --seed, {or_unpaired}"
            )
