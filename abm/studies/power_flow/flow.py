"""A worst hour's case and its solution, as tables, text and files."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from abm.errors import InputError
from abm.results.output import OutputFolder
from abm.results.results import SYNTHETIC_NOTE
from abm.text import counted, quoted, write_csv

CASE = "case.dss"
TABLES = {"transformers": "voltages.csv", "buses": "bus_voltages.csv", "lines": "line_loading.csv"}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PowerFlow:
    """What `abm.power_flow` found: one hour as an OpenDSS case, and its solution if it has one.

    Attributes:
        script: The case, as one OpenDSS script that needs no other file.
        year: The simulated year.
        realization: Which future it is, from 0.
        time: The start of the hour in which the feeder drew most, dated in the measured year.
        status: `"solved"`, `"exported"` if no solution was sought, or `"unsolved"`.
        reason: Why it is not solved; empty if it is.
        transformers: A row for each `transformer_id`, with the `kva` in service and the hour's
            `load_kw`. Once solved, it has the lowest phase's `primary_voltage_pu` at its bus, and
            the lowest `customer_voltage_pu` below it.
        buses: Once solved, each primary `bus` with the `min_voltage_pu` and `max_voltage_pu` of
            its phases. Otherwise None.
        lines: Once solved, each primary `line` with its `from_bus`, `to_bus`, `kw` and highest
            `current_a`. Where it has a `rating_a`, `loading_pu` is their ratio. Otherwise None.
        source_kw: Once solved, what the source supplies, losses included. Otherwise None.
        min_voltage_pu: The scenario's lowest allowed voltage at a customer.
        assumptions: What the case takes for granted, in words.
        synthetic: Whether the base load is made up.
    """

    script: str
    year: int
    realization: int
    time: pd.Timestamp
    status: str
    reason: str
    transformers: pd.DataFrame
    buses: pd.DataFrame | None = None
    lines: pd.DataFrame | None = None
    source_kw: float | None = None
    min_voltage_pu: float
    assumptions: tuple[str, ...]
    synthetic: bool

    def describe(self) -> str:
        """Return the findings and the assumptions, in a few lines."""
        head = (
            f"The worst hour of {self.year} in realization {self.realization} is on "
            f"{self.time.day} {self.time:%B at %H:%M}, when customers draw "
            f"{self.transformers['load_kw'].sum():,.0f} kW."
        )
        found = self._findings() if self.status == "solved" else [f"NOT SOLVED. {self.reason}"]
        notes = [*self.assumptions, *[SYNTHETIC_NOTE] * self.synthetic]
        return "\n".join([head, *found, "", "Assumed:", *(f"- {note}" for note in notes)])

    def save(self, folder: str | Path) -> list[Path]:
        """Write `case.dss`, the tables as CSV and `summary.json`.

        Args:
            folder: Where to write. An earlier power flow there is replaced, but none of your files.

        Returns:
            The paths of the case and the tables.
        """
        tables = {file: getattr(self, name) for name, file in TABLES.items()}
        tables = {file: table for file, table in tables.items() if table is not None}
        facts = ("year", "realization", "time", "status", "reason", "source_kw", "assumptions")
        with OutputFolder(folder) as out:
            out.require_free([CASE, *tables])
            if out.earlier_files() and CASE not in out.earlier_files():
                raise InputError(f"{out.path}: this holds other results. Choose another --out.")
            (out.staging / CASE).write_text(self.script, encoding="utf-8")
            for file, table in tables.items():
                write_csv(table, out.staging / file, digits=6)
            out.publish({name: getattr(self, name) for name in (*facts, "synthetic")})
        return [out.path / file for file in (CASE, *tables)]

    def _findings(self) -> list[str]:
        assert self.buses is not None and self.lines is not None
        units, rated = self.transformers, self.lines.dropna(subset="loading_pu")
        bus = self.buses.sort_values("min_voltage_pu").iloc[0]
        unit = units.sort_values("customer_voltage_pu").iloc[0]
        low = int((units["customer_voltage_pu"] < self.min_voltage_pu).sum())
        loading = "Lines: none has a rating."
        if len(rated):
            line = rated.sort_values("loading_pu", ascending=False, kind="stable").iloc[0]
            loading = (
                f"Lines: {(rated['loading_pu'] > 1).sum():,} of {len(rated):,} with a rating pass "
                f"it. The highest is at {line['loading_pu']:.0%}, from {quoted(line['from_bus'])} "
                f"to {quoted(line['to_bus'])}."
            )
        return [
            f"OpenDSS solved it. The source supplies {self.source_kw:,.0f} kW.",
            f"Primary: from {bus['min_voltage_pu']:.3f} pu, at bus {quoted(bus['bus'])}, to "
            f"{self.buses['max_voltage_pu'].max():.3f} pu.",
            f"Customers: under {self.min_voltage_pu:g} pu at {low:,} of "
            f"{counted(len(units), 'transformer')}. The lowest is "
            f"{unit['customer_voltage_pu']:.3f} pu, at {quoted(unit['transformer_id'])}.",
            loading,
        ]

    def __repr__(self) -> str:
        return f"<PowerFlow: {self.year}, realization {self.realization}, {self.status}>"
