"""Impedances and ratings, from tables and from OpenDSS, and our voltage against OpenDSS's."""

import dataclasses
import math

import numpy as np
import pytest
from command import abm_here
from small import fast_growth
from small_opendss import write

import abm
from abm.feeder.feeder import FROM_MODEL
from abm.physics.voltage import customer_voltage_pu
from abm.reading.assets import equipment
from abm.reading.notes import Notes
from abm.reading.opendss.reader import read_opendss
from abm.reading.settings import load_settings

SOURCE = """\
New Circuit.c basekv=12.47 pu=1.02 r1=0 x1=1e-4 r0=0 x0=1e-4
New Line.main bus1=sourcebus bus2=p r1=1e-5 x1=1e-5 r0=1e-5 x0=1e-5 normamps=200
New Linecode.triplex nphases=2 units=kft rmatrix=[.41 | .118 .41] xmatrix=[.167 | .128 .167]
"""
SPLIT = """\
New Transformer.T phases=1 windings=3 buses=[p.1 s.1.0 s.0.2] kvs=[7.2 .12 .12] kvas=[25 25 25]
~ %rs=[.6 1.2 1.2] xhl=2.04 xht=2.04 xlt=1.36
"""
# Each circuit, and the rated volts across its loads.
CIRCUITS = {
    "centre tap": (SPLIT + "New Load.a phases=1 bus1=s.1.2 kv=.24 kw=1", 240),
    "branching triplex": (
        SPLIT
        + """\
New Line.one phases=2 bus1=s.1.2 bus2=pole.1.2 linecode=triplex length=80 units=ft
New Line.two phases=2 bus1=home.1.2 bus2=pole.1.2 linecode=triplex length=.04 units=km
New Load.a phases=2 bus1=pole.1.2 kv=.208 kw=3
New Load.b phases=2 bus1=home.1.2 kv=.208 kw=2""",
        120,
    ),
    "two windings, low one first": (
        """\
New Transformer.T phases=1 buses=[s.2 p.2] kvs=[.24 7.2] kvas=[15 15] %loadloss=1.7 xhl=2.5
New Line.one phases=1 bus1=s.2 bus2=home.2 r1=.06 x1=.02 r0=.06 x0=.02
New Load.a phases=1 bus1=home.2 kv=.24 kw=1""",
        240,
    ),
    "beside a line of another phase": (
        """\
New Transformer.T phases=1 buses=[p.1 s.1] kvs=[7.2 .24] kvas=[25 25] xhl=2
New Line.one phases=1 bus1=s.1 bus2=home.1 r1=.06 x1=.02 r0=.06 x0=.02
New Transformer.U phases=1 buses=[p.2 s.2] kvs=[7.2 .24] kvas=[25 25] xhl=2
New Line.two phases=1 bus1=s.2 bus2=home.2 r1=.06 x1=.02 r0=.06 x0=.02
New Load.a phases=1 bus1=home.1 kv=.24 kw=1""",
        240,
    ),
    "two-phase delta": (
        """\
New Transformer.T phases=2 buses=[p.1.2 s.1.2] conns=[delta delta] kvs=[12.47 .208] kvas=[75 75]
~ xhl=2.1 %loadloss=1
New Load.a phases=1 bus1=s.1.2 kv=.208 kw=1""",
        208,
    ),
    "three phases": (
        """\
New Transformer.T buses=[p s] conns=[delta wye] kvs=[12.47 .48] kvas=[300 300] %loadloss=1.1 xhl=5
New Line.one bus1=s bus2=shop r1=.008 x1=.006 r0=.03 x0=.02
New Load.a bus1=shop kv=.48 kw=1""",
        480 / math.sqrt(3),
    ),
    "bank": (
        "".join(
            f"New Transformer.T{n} phases=1 buses=[p.{n} s.{n}] kvs=[7.2 .12] kvas=[25 25] xhl=2\n"
            for n in "123"
        )
        + "New Line.one bus1=s bus2=shop r1=.008 x1=.006 r0=.03 x0=.02\n"
        + "New Load.a bus1=shop kv=.208 kw=1",
        120,
    ),
}


def read_table(tmp_path, table, text):
    path = write(tmp_path, {f"{table}.csv": text})
    frame = equipment.open_table(path, table, load_settings(None, None), Notes())
    return getattr(equipment, f"read_{table}")(frame)


def test_the_columns_are_numbers_however_they_are_typed(tmp_path):
    text = "id;kva;R percent;fuse_pu;service_drop_percent\nA;25;1,6 %;2 pu;0\nB;10;;n/a;1\n"
    table = read_table(tmp_path, "transformers", text)
    assert table.iloc[0, 2:].tolist() == [1.6, 2, 0] and table.iloc[1, 2:4].isna().all()
    lines = read_table(tmp_path, "lines", "from,to,Rated kVA\na,b,2 MVA\nb,c,0\n")
    assert list(lines["rating_kva"]) == pytest.approx([2000, np.nan], nan_ok=True)
    assert read_table(tmp_path, "lines", "from,to,kv\na,b,12.47/7.2\n")["kv"][0] == "12.47/7.2"
    with pytest.raises(abm.InputError, match=r"line 2.*rating_a is '-4'"):
        read_table(tmp_path, "lines", "from,to,Ampacity\na,b,-4\n")


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("r_percent", "0.016", "as 1.6 for 1.6 %"),
        ("x_percent", "-2", "greater than or equal to 0"),
        ("x_percent", "high", "is not a number"),
        ("service_drop_percent", "0.01", "looks like a fraction"),
        ("primary_voltage_pu", "7200", "less than or equal to 1.2"),
        ("fuse_pu", "0", "greater than or equal to 0.5"),
    ],
)
def test_a_bad_value_gets_one_message(tmp_path, capsys, column, cell, message):
    write(tmp_path, {"transformers.csv": f"transformer_id,kva,{column}\nA,25,\nB,25,{cell}\n"})
    status, _, error = abm_here(capsys, "check", tmp_path, "--set", "loads.synthetic=true")
    assert status == 2 and error.count("\n") == 1
    assert all(part in error for part in ("transformers.csv", "line 3", column, message)), error


def test_a_model_gives_impedances_and_only_the_ratings_that_it_states(tmp_path):
    pytest.importorskip("opendssdirect")
    more = """
New Line.tap phases=1 bus1=p.1 bus2=q.1 normamps=100
New Line.unrated phases=1 bus1=q.1 bus2=r.1
New Transformer.U phases=1 buses=[r.1 u.1] kvs=[7.2 .24] kvas=[10 10] xhl=80
"""
    network = read_opendss(write(tmp_path, {"m.dss": SOURCE + CIRCUITS["centre tap"][0] + more}))
    units = network.transformers.set_index("transformer_id")
    assert list(units.loc["T", ["r_percent", "x_percent"]]) == [1.2, 1.7]
    assert units["service_drop_percent"].isna().all() and np.isnan(units.loc["U", "x_percent"])
    assert [f.ids for f in network.findings if f.code == "opendss_impedance"] == [("U",)]
    assert list(network.lines["rating_kva"]) == pytest.approx([4320, 720, np.nan], nan_ok=True)


@pytest.fixture
def engine():
    dss = pytest.importorskip("opendssdirect")
    allowed = dss.Basic.AllowChangeDir()
    dss.Basic.AllowChangeDir(False)
    yield dss.NewContext()
    dss.Basic.AllowChangeDir(allowed)


def draw(dss, meters, kva):
    """Give a unit's loads this much in all, shared as in the model."""
    weights = meters["nominal_kw"] + 1e-9
    for name, kw in zip(meters["meter_id"], 0.9 * kva * weights / weights.sum(), strict=True):
        dss.Text.Command(f"edit load.{name} kw={kw} pf=.9 model=1 vminpu=.3 vlowpu=.2 vmaxpu=2")


def volts_across(dss, name):
    dss.Circuit.SetActiveElement(f"load.{name}")
    volts = np.array(dss.CktElement.Voltages()).view(complex)
    return abs(volts[:-1] - volts[-1]).min()


def ours(unit, load_pu, primary_pu):
    drop = np.nan_to_num(unit["service_drop_percent"])
    return customer_voltage_pu(load_pu, 0.9, unit["r_percent"], unit["x_percent"], drop, primary_pu)


@pytest.mark.parametrize("name", CIRCUITS)
def test_voltage_is_that_of_opendss_up_to_twice_rated_load(tmp_path, engine, name):
    text, rated_volts = CIRCUITS[name]
    network = read_opendss(write(tmp_path, {"m.dss": SOURCE + text}))
    unit, gaps = network.transformers.iloc[0], []
    for line in f"clear\n{SOURCE}{text}\nset tolerance=1e-7 maxiterations=99".splitlines():
        engine.Text.Command(line)
    for load_pu in (0.1, 0.5, 1, 1.5, 2):
        draw(engine, network.meters, load_pu * unit["kva"])
        engine.Solution.Solve()
        theirs = min(volts_across(engine, m) for m in network.meters["meter_id"]) / rated_volts
        gaps.append(abs(ours(unit, load_pu, 1.02) - theirs))
    print(f"largest gap {name}: {max(gaps):.5f}")
    assert max(gaps) < 0.005


@pytest.mark.slow
@pytest.mark.parametrize(
    "master",
    [
        "iowa240/opendss/Master.dss",
        "opendss/epri_ckt5/Master_ckt5.dss",
        "opendss/ieee8500/Master.dss",
    ],
)
def test_voltage_is_that_of_opendss_on_public_models(shared, engine, master):
    """A twentieth of the units at a time are at twice their rating, and the rest are idle."""
    network, gaps = read_opendss(shared / "data" / master), []
    engine.Text.Command(f'redirect "{shared / "data" / master}"')
    engine.Text.Command("set controlmode=off tolerance=1e-6 maxiterations=99")
    meters = dict(list(network.meters.groupby("transformer_id")))
    units = [u for u in network.transformers.to_dict("records") if u["transformer_id"] in meters]
    for first in range(20):
        engine.Text.Command("batchedit load..* kw=0 pf=.9")
        for unit in units[first::20]:
            draw(engine, meters[unit["transformer_id"]], 2 * unit["kva"])
        engine.Solution.Solve()
        assert engine.Solution.Converged()
        for unit in units[first::20]:
            engine.Transformers.Name(unit["transformer_id"])
            rated = []
            for winding in (1, 2):
                engine.Transformers.Wdg(winding)
                rated.append(
                    1000 * engine.Transformers.kV() / (3**0.5 if unit["phases"] == 3 else 1)
                )
            primary = engine.CktElement.VoltagesMagAng()[: 2 * unit["phases"] : 2]
            if unit["phases"] == 2:  # between two phases
                ends = np.array(engine.CktElement.Voltages()).view(complex)
                primary = [abs(ends[0] - ends[1])]
            theirs = min(
                volts_across(engine, m) for m in meters[unit["transformer_id"]]["meter_id"]
            )
            theirs /= rated[1] * round(theirs / rated[1] + 0.2)  # across one half, or both
            gaps.append(
                (abs(ours(unit, 2, min(primary) / rated[0]) - theirs), unit["transformer_id"])
            )
    print(f"largest gap in {master}: {max(gaps)}")
    assert max(gaps)[0] < 0.005


@pytest.mark.slow
def test_a_models_impedances_leave_its_fingerprint_but_stop_a_resume(tmp_path):
    pytest.importorskip("opendssdirect")

    def read(text):
        master = write(tmp_path, {"model/m.dss": SOURCE + text})
        return abm.read_feeder(master, settings={"loads.synthetic": True})

    text = CIRCUITS["branching triplex"][0]
    feeder = read(text)
    as_in_release_1 = dataclasses.replace(
        feeder, transformers=feeder.transformers.drop(columns=list(FROM_MODEL))
    )
    assert feeder.fingerprint() == as_in_release_1.fingerprint()
    options = {"realizations": 1, "workers": 1, "out": tmp_path / "out", "resume": True}
    abm.simulate(feeder, fast_growth(1), **options)
    with pytest.raises(abm.InputError, match="impedances have changed"):
        abm.simulate(read(text.replace("xhl=2.04", "xhl=2.2")), fast_growth(1), **options)
