"""Check the rules that a user passes, and choose the class of each kind of agent from them."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import mesa

from abm.agents.device import Device
from abm.agents.ev_driver import EVDriver
from abm.agents.heat_pump import HeatPump
from abm.agents.machinery.derived import derived
from abm.agents.machinery.guards import Fixed
from abm.agents.machinery.overrides import class_overrides
from abm.agents.machinery.parameters import declared
from abm.agents.meter import Meter
from abm.agents.transformer import Transformer
from abm.agents.utility import Utility
from abm.errors import InputError

BASES = (Meter, Transformer, Device, Utility)
# These only report, so an override would change no result.
_USE_INSTEAD = {
    (Meter, "has"): "can_adopt",
    (Transformer, "failure_probability"): "thermal_hazard",
}


@dataclass(frozen=True)
class AgentClasses:
    """The classes from which a model makes its agents. `devices` is by technology."""

    meter: type[Meter]
    transformer: type[Transformer]
    devices: dict[str, type[Device]]
    utility: type[Utility] | None
    others: tuple[type[mesa.Agent], ...]  # such as an installer, which has no place on the graph


def choose_classes(rules: Collection[type]) -> AgentClasses:
    """Put each rule in the place of its base class.

    Several rules of one base become one class, which inherits from them in the order given.
    """
    parts: dict[object, list[type]] = {Meter: [], Transformer: [], "heat_pump": [], "ev": []}
    others = [rule for rule in checked_rules(rules) if not issubclass(rule, BASES)]
    for rule in (rule for rule in rules if rule not in others):
        part = next(base for base in BASES if issubclass(rule, base))
        parts.setdefault(_technology(rule) if issubclass(rule, Device) else part, []).append(rule)
    plain = {Meter: Meter, Transformer: Transformer, "heat_pump": HeatPump, "ev": EVDriver}
    cast = {part: _combine(classes) if classes else plain[part] for part, classes in parts.items()}
    meter, transformer = cast.pop(Meter), cast.pop(Transformer)
    utility = cast.pop(Utility, None)
    return AgentClasses(meter, transformer, cast, utility, tuple(others))  # type: ignore[arg-type]


def checked_rules(rules: Iterable[type] | None) -> tuple[type, ...]:
    """Return the classes in `agents=` as a tuple, and refuse any that the model cannot use."""
    if isinstance(rules, type):
        rules = [rules]
    rules = tuple(rules or ())
    for rule in rules:
        if not (isinstance(rule, type) and issubclass(rule, mesa.Agent)):
            raise InputError(
                f"agents: {rule!r} is not a subclass of abm.Meter, abm.HeatPump, abm.EVDriver, "
                "abm.Transformer, abm.Device, abm.Utility or mesa.Agent. Pass the class itself."
            )
        for (base, name), hook in _USE_INSTEAD.items():
            if issubclass(rule, base) and getattr(rule, name) is not getattr(base, name):
                raise InputError(f"Rule {rule.__name__}: {name} only reports. Override {hook}.")
        _refuse_computed_links(rule)
        if issubclass(rule, Utility) and class_overrides(rule, "substep"):
            raise InputError(f"Rule {rule.__name__}: a utility acts once a year. Override step.")
        if issubclass(rule, Utility) and not isinstance(rule.schedule, Collection):
            raise InputError(
                f"Rule {rule.__name__}: schedule is {rule.schedule!r:.40}. "
                "Give a list of (transformer_id, year, kva) in the class body."
            )
    return rules


def _refuse_computed_links(rule: type) -> None:
    """A property in the place of a link, such as `transformer`, would reach only some routes."""
    for base in rule.__mro__[1:]:
        for name, link in vars(base).items():
            if isinstance(link, Fixed) and isinstance(getattr(rule, name), property):
                raise InputError(f"Rule {rule.__name__}: {name} is fixed. {link.cure}")


def _technology(rule: type[Device]) -> str:
    technology = getattr(rule, "technology", None)
    if not isinstance(technology, str) or not technology:
        raise InputError(f'Rule {rule.__name__}: name its kind, such as technology = "solar".')
    return technology


def _combine(classes: list[type]) -> type:
    unique = list(dict.fromkeys(classes))
    bases = tuple(a for a in unique if not any(b is not a and issubclass(b, a) for b in unique))
    if len(bases) == 1:
        return bases[0]
    name = "+".join(base.__name__ for base in bases)
    for rule in bases:
        for key, parameter in declared([rule]).get(rule.__name__, {}).items():
            if any(getattr(other, key, parameter) is not parameter for other in bases):
                raise InputError(
                    f"Rules {name} become one agent, and more than one has '{key}'. "
                    f"Rename that Parameter of {rule.__name__}."
                )
    try:
        return derived(name, bases, {"__module__": __name__})
    except TypeError as error:
        raise InputError(f"Rules {name} cannot be combined ({error}). Write one class.") from None
