"""The files of open orders and spares."""

import re

import pytest
from command import abm_here
from small_folder import codes, write

import abm
from abm.reading.export import write_feeder

ORDERS = "transformer_id,new_kva,year\nT1,25,2027\n"
SPARES = "kva,count,phases\n25,2,\n"
SKIP = {"checks.skip_bad_rows": True}


def rows(table):
    return None if table is None else table.to_numpy().tolist()


def read(folder, settings=None, **tables):
    folder = write(folder, loads=None, weather=None, **tables)
    return abm.read_feeder(folder, settings={"loads.synthetic": True} | (settings or {}))


def test_they_are_read_as_people_write_them_and_written_back(tmp_path):
    feeder = read(
        tmp_path / "in",
        open_orders="PO;XFMR #;kVA;New Size;Due Date\n"
        "7;t2;15;37,5 kVA;2028-03-01\n8;T1;10;25;2027\n",
        spares="Size,Phase,Qty\n25,1PH,2\n75,three phase,1\n25,,3\n",
    )
    assert rows(feeder.open_orders) == [["T1", 25, 2027], ["T2", 37.5, 2028]]
    assert rows(feeder.spares) == [[25, 1, 5], [75, 3, 1]]
    said = codes(feeder)["purchases"]
    assert said.level == "read" and "`abm run` does not" in said.message
    assert "2 open orders, 5 single-phase spares, 1 three-phase spare." in said.message
    assert {"open_orders.csv", "spares.csv"} <= {*feeder.input_hashes}
    write_feeder(feeder, tmp_path / "out")
    assert abm.read_feeder(tmp_path / "out").fingerprint() == feeder.fingerprint()


def test_a_header_alone_changes_nothing(tmp_path):
    feeder = read(tmp_path / "a", open_orders="transformer_id,new_kva,year\n", spares="kva,count")
    assert feeder.fingerprint() == read(tmp_path / "b").fingerprint()
    assert feeder.open_orders is feeder.spares is None and "purchases" not in codes(feeder)


@pytest.mark.parametrize(
    ("table", "row", "message"),
    [
        ("open_orders", "T22,25,2027", "unknown transformer 'T22'. Did you mean 'T2'? Correct"),
        ("open_orders", ",25,2027", "there is no transformer_id. Fill"),
        ("open_orders", "T2,0,2027", "new_kva is '0'. Give the nameplate"),
        ("open_orders", "T2,,2027", "there is no new_kva. Give the nameplate"),
        ("open_orders", "T2,big,2027", "'big' is not a number. Give its rating"),
        ("open_orders", "T2,25,", "there is no year. Give the calendar year"),
        ("open_orders", "T2,25,2027.5", "year is '2027.5'. Give the calendar year"),
        ("open_orders", "T2,25,27", "year is '27'. Give the calendar year"),
        ("spares", "-50,1,1", "kva is '-50'. Give the nameplate"),
        ("spares", "50,-1,1", "count is '-1'. Give how many"),
        ("spares", "50,1.5,1", "count is '1.5'. Give how many"),
        ("spares", "50,,1", "there is no count. Give how many"),
        ("spares", "50,1,2", "phases is '2'. Give 1 or 3"),
    ],
)
def test_a_bad_row_gets_one_message_or_is_left_out(tmp_path, table, row, message):
    sound = {"open_orders": ORDERS, "spares": SPARES}[table]
    with pytest.raises(abm.InputError, match=f"{table}.csv, line 3.*{re.escape(message)}") as error:
        read(tmp_path, **{table: f"{sound}{row}\n"})
    assert "\n" not in str(error.value) and "load below" not in str(error.value)
    assert len(getattr(read(tmp_path, SKIP), table)) == 1


def test_two_orders_for_one_transformer_are_both_named(tmp_path):
    with pytest.raises(abm.InputError, match=r"line 2: .*'T1' has more than one.*\n.*line 3"):
        read(tmp_path, open_orders=f"{ORDERS}t1,50,2028\n")


def test_an_order_goes_with_a_transformer_that_is_left_out(tmp_path):
    units = "transformer_id,kva\nT1,0\nT2,15\n"
    feeder = read(tmp_path, SKIP, transformers=units, open_orders=ORDERS)
    assert feeder.open_orders is None
    assert any(finding.message.startswith("Open orders left out") for finding in feeder.findings)


def test_beside_an_opendss_model(tmp_path):
    pytest.importorskip("opendssdirect")
    (tmp_path / "Master.dss").write_text(
        "New Circuit.c basekv=12.47 bus1=a\nNew Line.l bus1=a bus2=b\n"
        "New Transformer.t1 phases=1 buses=[b.1 s.1] kvs=[7.2 0.24] kvas=[10 10]\n"
        "New Load.home phases=1 bus1=s.1 kv=0.24 kw=3\n"
    )
    feeder = read(tmp_path, transformers=None, meters=None, open_orders=ORDERS, spares=SPARES)
    assert rows(feeder.open_orders) == [["t1", 25, 2027]] and rows(feeder.spares) == [[25, 1, 2]]


def test_feeders_of_one_folder_share_its_yard(tmp_path):
    units = "transformer_id,kva,feeder_id\nT1,10,south\nT2,15,north\n"
    write(tmp_path, transformers=units, open_orders=ORDERS, spares=SPARES)
    north, south = (make() for make in abm.read_territory(tmp_path).feeders.values())
    assert (rows(north.open_orders), rows(south.open_orders)) == (None, [["T1", 25, 2027]])
    assert (rows(north.spares), rows(south.spares)) == ([[25, 1, 2]], None)


@pytest.mark.parametrize(("table", "text"), [("open_orders", ORDERS), ("spares", SPARES)])
def test_a_file_above_the_feeders_is_neither_ignored_nor_counted_twice(
    tmp_path, capsys, table, text
):
    for name in "ab":
        write(tmp_path / name, loads=None, weather=None)
    (path := tmp_path / f"{table}.csv").write_text(text)
    with pytest.raises(abm.InputError, match=f"{table}.csv: this is not read.*feeder's.* folder"):
        abm.read_territory(tmp_path)
    assert "this is not read" in abm_here(capsys, "check", tmp_path)[2]
    path.rename(tmp_path / "shared.csv")
    with pytest.raises(abm.InputError, match="several feeders would each count"):
        abm.read_territory(tmp_path, settings={f"{table}.file": "../shared.csv"})
