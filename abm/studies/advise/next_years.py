"""What the policy goes on to do in the training futures, for the watch list."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from abm.policies.sets import FutureSet, by_batch
from abm.policies.stored_operations import StoredOperations
from abm.policies.training import Training
from abm.rules.policies import Policy
from abm.scenario import Scenario
from abm.studies.advise.work_order import YEARS_AHEAD
from abm.utility.actions import UPGRADE
from abm.utility.basis import PlanningBasis
from abm.utility.fleet import TECHNOLOGIES, Fleet

_MOST_PATHS_IN_DETAIL = 200_000  # units times futures, at about 200 bytes each


class NextYears(NamedTuple):
    """The policy's next years at some units. Arrays are [future, unit] or [year, future, unit].

    `year` is the index of the year in which a unit is first ordered or fails; if that is not soon,
    it is infinite. `gained` is for all meters. `loads_pu` has the load at every unit's order.
    """

    year: np.ndarray
    ordered: np.ndarray
    new_kva: np.ndarray
    peak_kva: np.ndarray
    added: dict[str, np.ndarray]
    gained: dict[str, np.ndarray]
    loads_pu: np.ndarray
    weight: np.ndarray

    def at(self, places: np.ndarray) -> NextYears:
        """Keep only the units at these places."""
        names = ("year", "ordered", "new_kva", "peak_kva")
        kept: dict[str, Any] = {name: getattr(self, name)[..., places] for name in names}
        return self._replace(**kept, added={n: own[..., places] for n, own in self.added.items()})


@dataclass(frozen=True, eq=False)
class _Following:
    """A policy, for a worker to follow through a batch of futures. `basis` is that of `rows`."""

    policy: type[Policy]
    rows: np.ndarray
    basis: PlanningBasis
    settings: Scenario

    @classmethod
    def of(cls, trained: Training, policy: type[Policy]) -> _Following:
        quick = policy.using(exact=False)
        return cls(quick, trained.rows, trained.basis_at_stake, trained.settings)

    def comes_due(self, batch: FutureSet) -> np.ndarray:
        return self.next(np.arange(len(self.rows)), batch).year <= YEARS_AHEAD

    def next(self, places: np.ndarray, batch: FutureSet) -> NextYears:
        """For the units at `places` among `rows`."""
        lead_years = self.settings.plan.lead_time_years
        # A sign in the last year that is watched may foretell the next year's order.
        futures = batch.read(self.settings, self.rows, years=YEARS_AHEAD + 2 + lead_years)
        year, ordered = np.full(futures.shape, np.inf), np.zeros(futures.shape, bool)
        new_kva = np.zeros(futures.shape)
        fleets: list[Fleet] = []
        operations = StoredOperations(futures, self.basis)
        operations.run(self.policy, watch=fleets.append)
        for future, events in enumerate(operations.events()):
            rows, first = np.unique(events["row"], return_index=True)
            ordered[future, rows] = upgrade = events["kind"][first] == UPGRADE.kind
            year[future, rows] = events["year"][first] - lead_years * upgrade
            new_kva[future, rows] = events["new_kva"][first]
        near = fleets[: YEARS_AHEAD + 1]
        peak_kva = np.array([own.peak_kva for own in near])
        at = np.nonzero(ordered & (year < len(near)))
        return NextYears(
            year=year,
            ordered=ordered,
            new_kva=new_kva,
            peak_kva=peak_kva,
            added={n: np.array([f.new_devices[n] for f in near]) for n in TECHNOLOGIES},
            gained={name: np.array([f.share_gained[name] for f in near]) for name in TECHNOLOGIES},
            loads_pu=peak_kva[year[at].astype(int), *at] / self.basis.sizing.first_kva[at[1]],
            weight=_weights([batch]),
        ).at(places)


def follow_likely(
    trained: Training, policy: type[Policy], least_chance: np.ndarray
) -> tuple[np.ndarray, np.ndarray, NextYears]:
    """Find the units that are likely enough to be ordered, or to fail, in the years watched.

    `least_chance` has a value for each unit at stake. Returns the places among those of the units
    that reach it, their chances, and their next years.
    """
    everywhere, weights = np.arange(len(trained.rows)), _weights(trained.sets)
    if len(everywhere) * len(weights) <= _MOST_PATHS_IN_DETAIL:
        seen = follow(trained, policy, everywhere)
        chance = weights @ (seen.year <= YEARS_AHEAD)
        places = np.flatnonzero(chance >= least_chance)
        return places, chance[places], seen.at(places)
    # The details of all would fill memory, so the policy is followed once just to choose the units.
    due = by_batch(trained.workers, _Following.of(trained, policy).comes_due, trained.sets)
    chance = weights @ np.concatenate(due)
    places = np.flatnonzero(chance >= least_chance)
    return places, chance[places], follow(trained, policy, places)


def follow(trained: Training, policy: type[Policy], places: np.ndarray) -> NextYears:
    """For the units at `places` among those at stake."""
    following = partial(_Following.of(trained, policy).next, places)
    parts = by_batch(trained.workers, following, trained.sets)
    # The sets' own weights, so that batching cannot move a chance's last digit.
    return NextYears._make(map(_joined, zip(*parts, strict=True)))._replace(
        weight=_weights(trained.sets)
    )


def _joined(parts: Sequence[Any]) -> Any:
    """Along the futures."""
    if isinstance(parts[0], dict):
        return {name: _joined([own[name] for own in parts]) for name in parts[0]}
    return np.concatenate(parts, axis=max(parts[0].ndim - 2, 0))


def _weights(sets: Sequence[FutureSet]) -> np.ndarray:
    return np.concatenate([np.full(len(s.indices), s.weight / len(s.indices)) for s in sets])
