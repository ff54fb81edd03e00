"""The words and numbers around the pictures."""

from __future__ import annotations

import numpy as np

from abm.dashboard.maps import HOT_C
from abm.dashboard.playback import Frame, Week
from abm.dashboard.subject import Subject
from abm.report import formats, style
from abm.report.assumptions import normal_hot_spot_c
from abm.text import counted


def headlines(frame: Frame) -> list[tuple[str, str]]:
    """A year's main numbers, each with its label."""
    shares = frame.shares.iloc[-1]
    tiles = [(f"{share:.0%}", style.technology_label(str(name))) for name, share in shares.items()]
    normal_c = normal_hot_spot_c(frame.scenario)
    hot = np.count_nonzero(frame.hot_spot_c > normal_c)
    tiles.append((f"{hot:,} of {len(frame.hot_spot_c):,}", f"Units over {normal_c:.0f} °C"))
    if frame.policy:
        tiles.append((f"{frame.failures.iloc[-1]:,.0f}", "Failures"))
        tiles.append((f"{frame.upgrades.iloc[-1]:,}", "Upgrades"))
        tiles.append((formats.dollars(frame.events["cost"].sum()), "Spent so far"))
    else:
        tiles.append((formats.failures(frame.failures.iloc[-1]), "Expected failures"))
    if frame.scenario.rules.hot_spot_control or frame.unserved_kwh:
        tiles.append((f"{frame.unserved_kwh:,.0f} kWh", "Charging not served"))
    return tiles


def caption(subject: Subject, policy: str = "") -> str:
    rules = [name for name, rule in subject.scenario.rules if rule is not None]
    rules += [rule.__name__ for rule in subject.agents]
    scenario = subject.scenario.name + f" with {', '.join(rules)}" * bool(rules)
    scenario += f" · policy: {policy}" * bool(policy)
    return f"{subject.name} · from scenario {scenario} · one possible future, seed {subject.seed}"


def hottest_first(subject: Subject, frame: Frame) -> list[list[str]]:
    ids, kva = subject.units["transformer_id"].tolist(), _sizes_kva(subject, frame)
    order = np.argsort(-frame.hot_spot_c, kind="stable")
    return [[ids[row], f"{frame.hot_spot_c[row]:.0f} °C, {kva[row]:g} kVA"] for row in order]


def about_unit(subject: Subject, frame: Frame, row: int, week: Week | None) -> str:
    unit = subject.units.iloc[row]
    text = (
        f"Worst week of {unit['transformer_id']} in {frame.year}: "
        f"{_sizes_kva(subject, frame)[row]:g} kVA, {counted(int(unit['customers']), 'home')}, "
        f"hot spot {frame.hot_spot_c[row]:.0f} °C"
    )
    if frame.policy:
        text += f". {_history(frame, row)}"
    else:
        text += f", chance of having failed {formats.risk(frame.failure_probability[row])}."
    if frame.hot_spot_c[row] > HOT_C:
        lasts = (
            "fails units only at a year's end" if frame.policy else "keeps failed units in service"
        )
        text += f" The model has no fuses and {lasts}."
    if week is not None and not week.faithful:
        text += (
            " The hours below differ from the map, because a rule did not repeat itself."
            " Draw its random numbers from self.rng or self.uniform."
        )
    return text


def _sizes_kva(subject: Subject, frame: Frame) -> np.ndarray:
    """A utility's events are in ratings, after the capacity scale, so its sizes are too."""
    return frame.served_kva if frame.policy else subject.units["kva"].to_numpy()


def _history(frame: Frame, row: int) -> str:
    events = frame.events[frame.events["row"] == row].to_dict("records")
    if not events:
        return "It has not failed or been upgraded."
    told = "; ".join(
        f"{'failed' if event['failed'] else 'upgraded'} in {event['year']}, "
        f"{event['kva']:g} to {event['new_kva']:g} kVA"
        for event in events
    )
    return f"Now {frame.rating_kva[row]:g} kVA: {told}."
