"""Tell a built-in method, which a kernel may stand in for, from an override, which must run."""

from collections.abc import Callable
from types import MethodType
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])


class BuiltIn:
    """Marks a member of our own classes that a kernel may stand in for."""


class BuiltInProperty(property, BuiltIn):
    pass


class _Method(BuiltIn):
    """A method that notices when one agent is given a replacement for it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self.name, self.__doc__ = function, function.__name__, function.__doc__

    def __get__(self, agent: Any, owner: type | None = None) -> Any:
        if agent is None:
            return self.function
        if agent.patches and self.name in agent.patches:
            return agent.patches[self.name]
        return MethodType(self.function, agent)

    def __set__(self, agent: Any, replacement: Any) -> None:
        agent.patches = {**(agent.patches or {}), self.name: replacement}
        agent.model.patched[agent] = None

    def __delete__(self, agent: Any) -> None:
        del agent.patches[self.name]


def built_in(method: F) -> F:
    """Mark a method that the model need not call unless it is overridden."""
    return cast(F, _Method(method))


def class_overrides(cls: type, name: str) -> bool:
    for parent in cls.__mro__:
        if name in (members := parent.__dict__):
            return not isinstance(members[name], BuiltIn)
    return False


def same_every_year(method: F) -> F:
    """Promise that `hourly_kw` depends only on the weather and on the agent's own attributes.

    The model then asks again only when one of those attributes has been set to something new.
    The promise covers this one method: an override of it must make its own.
    """
    method.same_every_year = True  # type: ignore[attr-defined]
    return method


def is_same_every_year(agent: Any) -> bool:
    """True if every override of `hourly_kw` that the agent could reach makes that promise."""
    if "hourly_kw" in agent.__dict__ or (agent.patches and "hourly_kw" in agent.patches):
        return False
    for parent in type(agent).__mro__:
        method = parent.__dict__.get("hourly_kw")
        if not (method is None or isinstance(method, BuiltIn) or hasattr(method, _PROMISE)):
            return False
    return True


_PROMISE = "same_every_year"
