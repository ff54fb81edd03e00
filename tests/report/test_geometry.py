import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from small import small_feeder

import abm
from abm.engine.nameplates import unit_table
from abm.montecarlo.summary import line_table
from abm.report.geometry import map_geometry


def tables(feeder=None):
    feeder = feeder or small_feeder(homes=1)
    return unit_table(feeder, abm.Scenario()), line_table(feeder)


def territory(*feeders):
    named = [[t.assign(feeder_id=f"F{i}") for t in pair] for i, pair in enumerate(feeders)]
    return [pd.concat(parts, ignore_index=True) for parts in zip(*named, strict=True)]


def moved(units, lines, scale, x, y):
    def move(table):
        axes = {c: {"x": x, "y": y}[c[-1]] for c in table if c.split("_")[-1] in ("x", "y")}
        return table.assign(**{c: table[c] * scale + shift for c, shift in axes.items()})

    return move(units), move(lines)


def test_given_coordinates_are_kept():
    units, lines = tables()
    geometry = map_geometry(units, lines)
    np.testing.assert_array_equal(geometry.xy, units[["x", "y"]])
    assert (geometry.schematic, geometry.note, geometry.aspect) == (False, "", 1)
    assert len(geometry.segments) == 5  # the head bus has no coordinates


def test_a_unit_without_coordinates_borrows_them_upstream_and_the_note_says_so():
    feeder = small_feeder(homes=1)
    feeder.transformers.loc[3, ["x", "y"]] = np.nan
    geometry = map_geometry(*tables(feeder))
    np.testing.assert_array_equal(geometry.xy[3], geometry.xy[2])
    assert "nearest known bus: 1" in geometry.note


def test_degrees_are_not_squashed_and_null_island_is_not_a_place():
    units, lines = moved(*tables(), 0.01, -73, 60)
    units.loc[2, ["x", "y"]] = 0.0
    geometry = map_geometry(units, lines[:0])
    assert geometry.aspect == pytest.approx(2, rel=0.01)
    assert np.isnan(geometry.xy[2]).all() and "not shown: 1" in geometry.note


@given(st.lists(st.integers(0, 10**6), max_size=40), st.lists(st.integers(0, 10**6), min_size=1))
def test_a_schematic_gives_every_unit_a_place_of_its_own(parents, buses):
    pairs = [(f"B{p % (i + 1)}", f"B{i + 1}") for i, p in enumerate(parents)]
    units = pd.DataFrame({"bus": [f"B{b % (len(parents) + 1)}" for b in buses]})
    units["transformer_id"] = units.index.astype(str)
    geometry = map_geometry(units, pd.DataFrame(pairs, columns=["from_bus", "to_bus"]))
    assert geometry.schematic and geometry.note.startswith("Schematic")
    assert np.isfinite(geometry.xy).all() and len(np.unique(geometry.xy, axis=0)) == len(units)
    assert len(geometry.segments) >= len(pairs)


def test_a_chain_deeper_than_the_stack_is_laid_out():
    buses = [f"B{i}" for i in range(5000)]
    lines = pd.DataFrame({"from_bus": buses[:-1], "to_bus": buses[1:]})
    geometry = map_geometry(pd.DataFrame({"transformer_id": buses}), lines)
    assert (np.diff(geometry.xy[:, 0]) > 0).all()


def test_feeders_are_set_apart_only_if_they_lack_a_common_frame():
    one = tables()
    piled = map_geometry(*territory(one, one))
    assert piled.xy[:6, 0].max() < piled.xy[6:, 0].min() and "side by side" in piled.note
    units, lines = territory(one, moved(*one, 1, 20, 0))
    np.testing.assert_array_equal(map_geometry(units, lines).xy, units[["x", "y"]])
    mixed = map_geometry(*territory(one, moved(*one, np.nan, 0, 0)))
    assert mixed.schematic and "1 of the feeders" in mixed.note and np.isfinite(mixed.xy).all()
