"""Open orders, spares and phases on a feeder that is built in Python."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from small import small_feeder

import abm
from abm.feeder.feeder import three_phase
from abm.feeder.territory import as_territory

ORDERS = pd.DataFrame({"transformer_id": ["T04", "T01"], "new_kva": [50, 25], "year": 2027})
SPARES = pd.DataFrame({"kva": [50, 25, 50], "count": [1, 2, 3]})


@pytest.fixture(scope="module")
def feeder():
    return small_feeder(feeder_id=[*"bbbaaa"])


def test_the_tables_are_tidied(feeder):
    bought = replace(feeder, open_orders=ORDERS.assign(note="x"), spares=SPARES)
    orders = {"transformer_id": ["T01", "T04"], "new_kva": [25.0, 50.0], "year": 2027}
    pd.testing.assert_frame_equal(bought.open_orders, pd.DataFrame(orders))
    spares = {"kva": [25.0, 50.0], "phases": 1, "count": [2, 4]}
    pd.testing.assert_frame_equal(bought.spares, pd.DataFrame(spares))


def test_they_count_in_the_fingerprint_only_if_there_are_any(feeder):
    def fingerprint(**tables):
        return replace(feeder, **tables).fingerprint()

    assert fingerprint(open_orders=ORDERS[:0], spares=SPARES[:0]) == fingerprint()
    assert fingerprint(open_orders=ORDERS[::-1]) == fingerprint(open_orders=ORDERS)
    assert len({fingerprint(), fingerprint(open_orders=ORDERS), fingerprint(spares=SPARES)}) == 3


@pytest.mark.parametrize(
    ("table", "cells", "message"),
    [
        ("open_orders", {"transformer_id": ["T04", "T-01"]}, "row 2: .*Did you mean 'T01'"),
        ("open_orders", {"transformer_id": ["T04", None]}, "row 2: .*unknown transformer"),
        ("open_orders", {"transformer_id": "T04"}, "'T04' has more than one"),
        ("open_orders", {"new_kva": [50, 0]}, "row 2: new_kva is '0'"),
        ("open_orders", {"new_kva": [50, "big"]}, "row 2: new_kva is 'big'"),
        ("open_orders", {"new_kva": [None, 25]}, "row 1: there is no new_kva"),
        ("open_orders", {"year": 2027.5}, "year is '2027.5'"),
        ("open_orders", {"year": 27}, "year is '27'"),
        ("spares", {"kva": np.inf}, "kva is 'inf'"),
        ("spares", {"count": [1, -1, 1]}, "row 2: count is '-1'"),
        ("spares", {"count": 1.5}, "count is '1.5'"),
        ("spares", {"phases": [3, None, 2]}, "row 3: phases is '2.0'"),
    ],
)
def test_a_bad_row_is_refused(feeder, table, cells, message):
    given = {"open_orders": ORDERS, "spares": SPARES}[table].assign(**cells)
    with pytest.raises(abm.InputError, match=f"^{table}.*{message}"):
        replace(feeder, **{table: given})


def test_each_part_has_its_own_orders_and_one_has_the_spares(feeder):
    whole = replace(feeder, open_orders=ORDERS[1:], spares=SPARES)
    a, b = (make() for make in as_territory(whole).feeders.values())
    assert a.open_orders is None and b.open_orders.equals(whole.open_orders)
    assert a.spares.equals(whole.spares) and b.spares is None


def units(header, cells):
    return pd.DataFrame({"transformer_id": [f"T{i}" for i in range(len(cells))], header: cells})


def test_phases_as_a_gis_writes_them():
    three = [3, 3.0, "3", "ABC", "abcn", "A-B-C", "CBA", "3PH", "3 Ø", "three phase", "L1L2L3"]
    others = [1, 2, None, "", " ", "A", "AB", "CN", "1-phase", "Single Phase", "Phase B", "L3"]
    expected = [True] * len(three) + [False] * len(others)
    assert three_phase(units("phases", three + others)).tolist() == expected


@pytest.mark.parametrize("header", ["Phases", "phase", "num_phases", "phase count", "kva"])
def test_headers_of_the_phases(header):
    assert three_phase(units(header, [1, 3])).tolist() == [False, header != "kva"]


@pytest.mark.parametrize("cell", [0, 7, 2.5, -3, "ABCD", "delta"])
def test_odd_phases_are_refused_only_when_they_are_needed(cell):
    table = small_feeder(2, phases=[1, cell]).transformers
    with pytest.raises(abm.InputError, match=f"transformers.csv: transformer 'T01' has '{cell}'"):
        three_phase(table)


def test_numbers_that_may_name_the_phase_are_not_taken_for_counts():
    with pytest.warns(match=r"'T2' has '3'.*Rename the column 'phases'"):
        assert not three_phase(units("phase", [1, 2, 3])).any()
    assert three_phase(units("phase", ["R", "R/Y/B", "Y"])).tolist() == [False, True, False]
