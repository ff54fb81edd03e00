"""Whatever a rule does to a list, a link, an array or a number is honoured or refused."""

import copy
import operator
import pickle
import random

import mesa
import numpy as np
import pytest
from small import fast_growth, run_model, small_feeder

import abm
from abm.agents.machinery.overrides import HOOKS, has_hook
from abm.rules import WordOfMouth, social_network

pytestmark = pytest.mark.filterwarnings("error")
FEEDER = small_feeder(3, 2)


def ages(model):
    return [model.agent_at(("transformer", f"T0{i}")).age_years for i in range(3)]


def with_a_car(*rules, **options):
    model = run_model(FEEDER, steps=0, agents=rules, **options)
    return model, model.meters[0].adopt("ev")


def by_size(unit):
    return -unit.rating_kva


REORDERINGS = {
    "sort": lambda agents: agents.sort(key=lambda agent: -agent.row),
    "reverse": lambda agents: agents.reverse(),
    "shuffle": lambda agents: random.Random(1).shuffle(agents),
    "numpy's shuffle": lambda agents: np.random.default_rng(3).shuffle(agents),
    "slice": lambda agents: operator.setitem(agents, slice(None), agents[::-1]),
}
EDITS = {
    "append": lambda agents: agents.append(agents[0]),
    "extend": lambda agents: agents.extend(agents[:1]),
    "insert": lambda agents: agents.insert(0, agents[0]),
    "pop": lambda agents: agents.pop(),
    "remove": lambda agents: agents.remove(agents[0]),
    "clear": lambda agents: agents.clear(),
    "del": lambda agents: operator.delitem(agents, 0),
    "+=": lambda agents: operator.iadd(agents, agents[:1]),
    "*=": lambda agents: operator.imul(agents, 2),
    "item": lambda agents: operator.setitem(agents, 0, None),
    "slice": lambda agents: operator.setitem(agents, slice(1), []),
}


@pytest.mark.parametrize("edit", EDITS)
def test_the_members_of_a_list_are_fixed(edit):
    model, car = with_a_car()
    for agents in (model.transformers, model.meters, car.meter.devices):
        before = list(agents)
        with pytest.raises(abm.RuleError, match=r"members of .* are fixed.* use list\("):
            EDITS[edit](agents)
        assert agents == before


@pytest.mark.parametrize("reorder", REORDERINGS)
def test_an_order_that_the_model_needs_is_fixed_until_the_run_is_over(reorder):
    for name in ("transformers", "meters"):
        model = run_model(FEEDER, 1, steps=0, agents=[abm.Utility])
        with pytest.raises(abm.RuleError, match=rf"Use sorted\(model.{name}, "):
            REORDERINGS[reorder](getattr(model, name))
        model.step()
        REORDERINGS[reorder](getattr(model, name))
        with pytest.raises(abm.RuleError, match=f"model.{name} was reordered"):
            model.step()


def test_a_utility_that_sorts_the_transformers_is_named():
    class Sorts(abm.Utility):
        def step(self):
            self.model.transformers.sort(key=by_size)

    with pytest.raises(abm.RuleError, match=r"Sorts.step .* for the utility in 2025: The order"):
        run_model(FEEDER, agents=[Sorts])


@pytest.mark.parametrize("reorder", REORDERINGS)
def test_without_a_utility_transformers_may_be_reordered(reorder):
    class Hotter(abm.Transformer):
        def ageing_rate(self, hot_spot_c):
            return (1 + self.row) * super().ageing_rate(hot_spot_c)

    usual, model = (run_model(FEEDER, steps=0, agents=[Hotter]) for _ in "12")
    rows = [0, 1, 2]
    expected = list(model.transformers)
    REORDERINGS[reorder](expected)
    REORDERINGS[reorder](model.transformers)
    assert model.transformers == expected and [unit.row for unit in expected] != rows
    usual.step()
    model.step()
    assert ages(model) == ages(usual)


def test_assigning_a_list_may_change_its_order_alone():
    model, car = with_a_car()
    unit, pump = car.transformer, car.meter.adopt("heat_pump")
    model.transformers = sorted(model.transformers, key=by_size)
    unit.meters, car.meter.devices = unit.meters[::-1], [pump, car]
    assert [unit.row for unit in model.transformers] == [2, 1, 0]
    assert (unit.meters, car.meter.devices) == ((model.meters[1], car.meter), [pump, car])
    unit.meters = list(unit.meters)
    with pytest.raises(abm.RuleError, match="add_home"):
        unit.meters.pop()


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))])
def test_the_lists_are_still_lists_and_a_copied_model_is_still_guarded(duplicate):
    original, _ = with_a_car()
    assert original.feeder.load_kw.shape == (6, 8760)
    model = duplicate(original)
    for agents in (model.transformers, model.meters, model.meters[0].devices):
        assert isinstance(agents, list) and agents == list(agents) and agents.index(agents[0]) == 0
        copies = [agents[:], operator.add(agents, []), agents.copy(), copy.copy(agents)]
        assert {type(own) for own in (*copies, random.sample(agents, 1))} == {list}
        assert agents[0].model is model
        with pytest.raises(abm.RuleError):
            agents.pop()
    for array in (model.air_c, model.feeder.load_kw):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    model.step()
    original.step()
    assert ages(model) == ages(original)


FIXED = {
    "model": "year utility hours days run_key compiled transformers meters feeder air_c",
    "unit": "row transformer_id node stream_id meters",
    "meter": "row meter_id node stream_id transformer devices",
    "car": "meter transformer node stream_id",
}


@pytest.mark.parametrize(
    ("kind", "name"), [(kind, name) for kind, names in FIXED.items() for name in names.split()]
)
def test_a_link_or_an_id_is_fixed(kind, name):
    model, car = with_a_car()
    owner = {"model": model, "unit": car.transformer, "meter": car.meter, "car": car}[kind]
    before = getattr(owner, name)
    setattr(owner, name, before)  # as a subclass's `__init__` may do
    with pytest.raises(abm.RuleError, match=rf"{name}.* (is|are) fixed\. \w"):
        setattr(owner, name, [])
    with pytest.raises((abm.RuleError, AttributeError)):
        delattr(owner, name)
    assert getattr(owner, name) is before


def edits_the_rating(model):
    model.feeder.transformers["kva"] *= 2


def edits_the_load(model):
    model.feeder.load_kw[0] *= 2


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (edits_the_rating, "kva column of model.feeder.transformers was edited"),
        (edits_the_load, r"work on the array's copy\(\)"),
        (
            lambda m: operator.setitem(m.feeder.meters, "transformer_id", "T00"),
            "model.feeder.meters was edited",
        ),
        (lambda m: m.device_types.update(ev=abm.EVDriver, bike=abm.EVDriver), "agents="),
        (lambda m: m.step(), "A rule cannot step the model"),
    ],
)
def test_what_the_engine_cannot_follow_is_refused(action, words):
    rule = type("Mine", (abm.Transformer,), {"step": lambda self: action(self.model)})
    model = run_model(FEEDER, steps=0, agents=[rule])
    with pytest.raises(abm.RuleError, match=words):
        model.step()
    with pytest.raises(abm.RuleError, match="2025 is not finished"):
        model.step()
    assert model.prepared.feeder.transformers.equals(FEEDER.transformers)


def test_a_link_cannot_be_a_property():
    rule = type("Moves", (abm.Meter,), {"transformer": property(lambda self: None)})
    with pytest.raises(abm.InputError, match="Moves: transformer is fixed"):
        run_model(FEEDER, agents=[rule])


def test_adopting_while_the_hours_run_is_refused_on_the_compiled_route_too():
    class Late(abm.EVDriver):
        def daily_miles(self):
            self.meter.adopt("heat_pump")

    with pytest.raises(abm.RuleError, match=r"Late.daily_miles .* Do it in step"):
        with_a_car(Late)[0].step()


def test_failure_probabilities_are_the_callers_own():
    model = run_model(FEEDER)
    before = model.failure_probabilities().tolist()
    model.failure_probabilities()[:] = 1
    assert [unit.failure_probability for unit in model.transformers] == before


def test_plain_agents_each_step_once_however_their_list_is_changed():
    stepped = []

    class Helper(mesa.Agent):
        def step(self):
            stepped.append(self.unique_id)
            self.model.others.reverse()
            if len(self.model.others) == 2:
                self.model.others.append(Helper(self.model))

    model = run_model(FEEDER, steps=1, agents=[Helper, type("Second", (Helper,), {})])
    assert sorted(stepped) == sorted(agent.unique_id for agent in model.others)


def test_a_hook_may_change_its_argument_in_place():
    class Kelvin(abm.Transformer):
        def ageing_rate(self, hot_spot_c):
            hot_spot_c += 273
            return super().ageing_rate(hot_spot_c - 273)

    class TimeOfDay(abm.EVDriver):
        def plug_in_below(self, arrival_hour):
            arrival_hour %= 24
            return super().plug_in_below(arrival_hour)

    (usual, _), (model, car) = with_a_car(), with_a_car(Kelvin, TimeOfDay)
    car.transformer.record_hours()
    usual.step()
    model.step()
    for name in ("age_years", "peak_hot_spot_c"):
        expected = usual.datacollector.model_vars[name][0]
        assert model.datacollector.model_vars[name][0] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("recorded", [False, True])
def test_a_number_that_a_drivers_hook_sets_counts_in_that_year(recorded):
    class Upgrades(abm.EVDriver):
        def daily_miles(self):
            self.charger_kw = 19.0
            return super().daily_miles()

    class Waits(abm.Meter):
        def can_adopt(self, technology):
            return False

    usual, _ = with_a_car(Waits, changes={"ev.charger_kw": 19})
    model, car = with_a_car(Waits, Upgrades)
    if recorded:
        car.transformer.record_hours()
    usual.step()
    model.step()
    assert ages(model) == pytest.approx(ages(usual), rel=1e-4)


def test_a_hot_spot_that_is_set_between_years_counts_on_every_route():
    model = run_model(FEEDER, steps=0)
    twin = copy.deepcopy(model)
    twin.transformers[2].record_hours()
    for each in (model, twin):
        each.transformers[2].hot_spot_c = 400.0
        each.step()
    assert model.transformers[2].peak_hot_spot_c > 150
    assert ages(model) == pytest.approx(ages(twin), rel=1e-4)


def test_an_edit_to_the_social_network_counts():
    model = run_model(FEEDER, steps=1, agents=[WordOfMouth])
    for meter in model.meters:
        meter.assume_owned("ev")
    social_network(model).clear_edges()
    model.step()
    assert [meter.share_of_friends("ev") for meter in model.meters] == [0] * 6


class Tub(abm.Device):
    technology, share_now, midpoint_year = "tub", 0.1, 2026


KINDS = [abm.Meter, abm.Transformer, abm.EVDriver, abm.HeatPump, abm.Battery, Tub, abm.Utility]


def never_called(*arguments):
    raise AssertionError


def foreign_hooks(kind):
    refused = {"substep"} if kind is abm.Utility else set()
    return sorted(name for name in HOOKS - refused - {"step"} if not has_hook(kind, name))


def warned_hooks(model, prepare=lambda: None):
    for technology in model.device_types:
        model.meters[0].adopt(technology)
    prepare()
    with pytest.warns(UserWarning, match="does nothing on this kind of agent") as caught:
        model.step()
    model.failure_probabilities()
    return sorted(str(warning.message).split()[2] for warning in caught)


@pytest.mark.parametrize("kind", [*KINDS, mesa.Agent])
def test_a_hook_in_the_wrong_kind_of_class_gets_a_warning(kind):
    rule = type("Mine", (kind,), dict.fromkeys(foreign_hooks(kind), never_called))
    assert warned_hooks(run_model(FEEDER, steps=0, agents=[rule])) == foreign_hooks(kind)


@pytest.mark.parametrize("kind", KINDS)
def test_a_hook_on_the_wrong_kind_of_agent_gets_a_warning(kind):
    model = run_model(FEEDER, steps=0, agents=[kind])

    def assign():
        agent = model.all_of(kind)[0]
        for name in foreign_hooks(kind):
            assert not hasattr(agent, name) and name not in dir(agent)
            setattr(agent, name, never_called)

    assert warned_hooks(model, assign) == foreign_hooks(kind)


def test_a_misplaced_hook_is_found_if_it_calls_super_or_is_set_on_a_built_in_class(monkeypatch):
    class Slows(abm.EVDriver):
        def charging_share(self, hot_spot_c):
            return super().charging_share(hot_spot_c) / 2

    monkeypatch.setattr(abm.HeatPump, "ageing_rate", never_called, raising=False)
    model = run_model(FEEDER, steps=0, agents=[Slows])
    assert warned_hooks(model) == ["ageing_rate", "charging_share"]


def test_a_rule_may_use_another_kinds_hook_name_for_its_own_ends():
    class Habits:
        def daily_miles(self):
            return 9.0

    class Home(abm.Meter, Habits):
        pass

    class Driver(abm.EVDriver):
        def daily_miles(self):
            return self.meter.daily_miles()

    model = abm.FeederModel(FEEDER, fast_growth(), rng=1, agents=[Home, Driver])
    car = model.meters[0].adopt("ev")
    model.step()
    assert car.driven_kwh == pytest.approx(9 * 365 / car.miles_per_kwh)
