"""`abm power-flow`: tell a results folder from a scenario."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from abm.errors import InputError
from abm.results.output import refuse_advice
from abm.studies.inputs import open_inputs
from abm.studies.power_flow.flow import PowerFlow
from abm.studies.power_flow.study import power_flow
from abm.studies.rule_files import load_rules


def flow_of(
    source: str, feeder: Path | None, rules: Sequence[Path], changes: Sequence[str], **options: Any
) -> tuple[PowerFlow, Path]:
    """`source` is a results folder or a scenario. Also returns where the files go by default."""
    if not (folder := Path(source).expanduser()).is_dir():
        scenario, territory, agents = open_inputs(source, feeder, rules, changes)
        return power_flow(territory, scenario, agents=agents, **options), Path("power-flow")
    refuse_advice(
        source, "Give a scenario and the feeder, as in `abm power-flow planner --feeder DIR`."
    )
    if changes:
        raise InputError("Results have their own settings. Leave out --set, or name a scenario.")
    flow = power_flow(folder, feeder=feeder, agents=load_rules(rules), **options)
    return flow, folder / "power-flow"
