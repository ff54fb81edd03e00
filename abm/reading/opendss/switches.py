"""Switch controls, fuses, reclosers and relays: which terminal each one holds open.

These stay out of the engine. It works a SwtControl only while solving, which we never do, and
`action=open` on a fuse corrupts its memory (DSS C-API 0.14.5).
"""

from abm.reading.opendss.script import spelt_out, words

_PROTECTION = ("monitoredobj", "monitoredterm", "switchedobj", "switchedterm")
# The leading properties, in the order in which they may be given without their names.
SWITCH_CLASSES = {
    "swtcontrol": ("switchedobj", "switchedterm", "action", "lock", "delay", "normal", "state"),
    "fuse": (*_PROTECTION, "fusecurve", "ratedcurrent", "delay", "action", "normal", "state"),
    "recloser": _PROTECTION,
    "relay": _PROTECTION,
}


class Switch:
    def __init__(self, kind: str) -> None:
        self._order = SWITCH_CLASSES[kind]
        self._values: dict[str, str] = {}

    def edit(self, properties: str) -> None:
        key = ""
        following = dict(zip(("", *self._order), self._order, strict=False))
        for word in words(properties):
            names = (*self._order, "action", "normal", "state", "enabled")
            key = (spelt_out(word.key, names) if word.key else following.get(key)) or "other"
            if key == "action" and not self._yes("lock", "no"):
                self._values["state"] = word.value
            self._values[key] = word.value

    def held_open(self) -> list[tuple[str, str]]:
        """Return the element, and the terminal or terminal and conductor, of each open contact."""
        values = self._values
        element = values.get("switchedobj") or values.get("monitoredobj")
        terminal = values.get("switchedterm") or values.get("monitoredterm", "1")
        states = values.get("state") or values.get("normal", "")
        is_open = [word.value.lower().startswith(("o", "t")) for word in words(states)]  # or trip
        if not (element and any(is_open) and self._yes("enabled", "yes")):
            return []
        if all(is_open):
            return [(element, terminal)]
        return [(element, f"{terminal} {n}") for n, opened in enumerate(is_open, 1) if opened]

    def _yes(self, key: str, default: str) -> bool:
        return self._values.get(key, default).lower().startswith(("y", "t"))
