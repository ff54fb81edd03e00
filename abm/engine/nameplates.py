"""Each transformer's own thermal model, site and years in service."""

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.feeder.feeder import Feeder
from abm.physics.thermal import MODELS, Thermal
from abm.scenario import Scenario
from abm.scenario.limits import SiteSettings
from abm.scenario.section import validate

_CARRIED = ("bus", "x", "y", "feeder_id", "install_year", "upgrade_cost", "failure_cost")


def thermal_models(feeder: Feeder, scenario: Scenario) -> tuple[Thermal, list[Thermal]]:
    """The scenario's model, and each unit's after the columns that override its parameters."""
    name = scenario.transformer.thermal_model
    section = getattr(scenario.transformer, name)
    defaults = section.model_dump()
    paper = {"ordinary_paper": float(scenario.ageing.paper == "ordinary")}
    usual = MODELS[name](**defaults)._replace(**paper)
    columns = [column for column in defaults if column in feeder.transformers]
    models = []
    for row in feeder.transformers[["transformer_id", *columns]].to_dict("records"):
        own = {column: row[column] for column in columns if not pd.isna(row[column])}
        if own:
            place = f"transformers.csv, transformer '{row['transformer_id']}'"
            own = validate(type(section), defaults | own, place).model_dump()
        models.append(MODELS[name](**own)._replace(**paper) if own else usual)
    return usual, models


def site_values(feeder: Feeder, scenario: Scenario) -> dict[str, np.ndarray]:
    """Each of `SiteSettings` for every unit: its own, or else the scenario's, or else NaN."""
    table, values = feeder.transformers, {}
    columns = [name for name in SiteSettings.model_fields if name in table]
    rows = table[["transformer_id", *columns]].drop_duplicates(columns) if columns else table[:0]
    for row in rows.to_dict("records"):
        own = {name: row[name] for name in columns if not pd.isna(row[name])}
        validate(SiteSettings, own, f"transformers.csv, transformer '{row['transformer_id']}'")
    for name in SiteSettings.model_fields:
        usual = getattr(scenario.limits, name)
        column = table.reindex(columns=[name])[name].astype(float)
        values[name] = column.fillna(np.nan if usual is None else usual).to_numpy()
    return values


def service_years(feeder: Feeder, scenario: Scenario) -> np.ndarray:
    """Whole years in service before the first simulated year."""
    table = feeder.transformers
    if not scenario.failure.past_service:
        return np.zeros(len(table))
    installed = table.reindex(columns=["install_year"])["install_year"].astype(float)
    odd = table[(installed < 1880) | (installed > scenario.start_year)]
    if len(odd):
        raise InputError(
            f"transformers.csv: transformer '{odd['transformer_id'].iloc[0]}' has install_year "
            f"{odd['install_year'].iloc[0]:g}. Give a year from 1880 to the scenario's start_year "
            f"({scenario.start_year}), leave it blank, or set start_year later."
        )
    return (scenario.start_year - installed).fillna(scenario.failure.assumed_age_years).to_numpy()


def unit_table(feeder: Feeder, scenario: Scenario) -> pd.DataFrame:
    table = feeder.transformers
    thermal_models(feeder, scenario)  # these two refuse bad columns
    site_values(feeder, scenario)
    served = table["transformer_id"].map(feeder.meters["transformer_id"].value_counts()).fillna(0)
    customers = table["customers"].astype(float).fillna(served) if "customers" in table else served
    return table[["transformer_id", "kva"]].assign(
        rating_kva=table["kva"] * scenario.transformer.capacity_scale,
        customers=customers.round().astype(int),
        service_years=service_years(feeder, scenario),
        **{name: table[name] for name in _CARRIED if name in table},
    )
