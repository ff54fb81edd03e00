"""The workbook holds the advice's tables, and users' text stays text in it."""

import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.escape import unescape
from small_advice import DIGITS, FORMULA, MARKUP, OWN_COLUMN, small_advice, with_fleet

import abm
from abm.report import advice_text, advice_workbook
from abm.report.advice_workbook import write_workbook

pytestmark = pytest.mark.slow
SHEETS = ["Summary", "Work order", "Buy list", "Budgets", "Watch list", "Forecast", "Fleet"]


def opened(advice, folder):
    write_workbook(advice, folder / "advice.xlsx")
    return openpyxl.load_workbook(folder / "advice.xlsx")


def column(sheet, heading):
    return next(cells[1:] for cells in sheet.iter_cols() if cells[0].value == heading)


def test_each_sheet_is_its_table_under_a_frozen_heading_with_filters(tmp_path):
    advice = small_advice()
    book = opened(advice, tmp_path)
    assert book.sheetnames == SHEETS
    assert f"{advice_text.decision(advice)}." in [cell.value for cell in book["Summary"]["B"]]
    for name in SHEETS[1:]:
        sheet, table = book[name], getattr(advice, name.lower().replace(" ", "_"))
        headings, *rows = sheet.values
        assert list(headings) == list(table.columns) and len(rows) == len(table)
        for row, cells in zip(rows, table.itertuples(index=False), strict=True):
            wanted = [None if pd.isna(cell) or cell == "" else cell for cell in cells]
            assert list(row) == pytest.approx(wanted)
        assert sheet.freeze_panes == "B2" and sheet.auto_filter.ref == sheet.dimensions
    assert "$#,##0" in {cell.number_format for cell in column(book["Work order"], "cost")}


def test_users_text_stays_text(tmp_path):
    odd = ["=A1", "{=A1}", "+1", "@x", "1e5", " a ", "a\x00\x1b\uffff", "<r>&</r>", "http://a.test"]
    odd += ["#N/A", "a\nb"]
    advice = with_fleet(
        small_advice(), **{OWN_COLUMN: np.resize(np.array(odd, object), 20), "\x07": "y"}
    )
    sheet = opened(advice, tmp_path)["Fleet"]
    assert {MARKUP, FORMULA, DIGITS} < {cell.value for cell in column(sheet, "transformer_id")}
    # The format writes a control character as _x001B_. Excel undoes that, and openpyxl does not.
    assert [unescape(cell.value) for cell in column(sheet, OWN_COLUMN)[: len(odd)]] == odd
    assert unescape(sheet[1][-1].value) == "\x07"
    with zipfile.ZipFile(tmp_path / "advice.xlsx") as archive:
        content = b"".join(map(archive.read, archive.namelist()))
    assert b"<f>" not in content and b"<f " not in content and b"<hyperlink" not in content


def test_what_excel_cannot_hold_is_marked_or_goes_on_another_sheet(tmp_path, monkeypatch):
    monkeypatch.setattr(advice_workbook, "_MOST_ROWS", 9)
    when = pd.Timestamp("2020-03-04 05:06", tz="US/Central")
    advice = with_fleet(
        small_advice(), note="x" * 40_000, headroom_kw=np.inf, seen=when, owned=True
    )
    book = opened(advice, tmp_path)
    parts = [book[name] for name in ("Fleet", "Fleet 2", "Fleet 3")]
    ids = [cell.value for sheet in parts for cell in column(sheet, "transformer_id")]
    assert ids == advice.fleet["transformer_id"].tolist()
    first = {cells[0].value: cells[1].value for cells in parts[0].iter_cols()}
    assert len(first["note"]) == 32_767 and "cut short" in first["note"]
    assert first["headroom_kw"] == "inf" and first["owned"] is True
    assert first["seen"] == when.tz_localize(None)


def test_the_same_advice_gives_the_same_bytes(tmp_path):
    small_advice().save(tmp_path / "advice")
    write_workbook(small_advice(), tmp_path / "again.xlsx")
    assert (tmp_path / "advice/advice.xlsx").read_bytes() == (tmp_path / "again.xlsx").read_bytes()
    with zipfile.ZipFile(tmp_path / "again.xlsx") as archive:  # and no clock has a part in them
        assert {member.date_time[0] for member in archive.infolist()} == {1980}
    assert openpyxl.load_workbook(tmp_path / "again.xlsx").properties.modified.year == 2000


def test_advice_from_an_earlier_release_gets_the_sheets_that_it_can(tmp_path):
    advice = abm.Advice.load(Path(__file__).parents[1] / "stored/format-2/advice")
    assert opened(advice, tmp_path).sheetnames == [
        "Summary",
        "Work order",
        "Watch list",
        "Forecast",
    ]
