"""Regulator and capacitor controls, which a power flow needs and reading does not.

Some of their properties write files or load libraries, so only those listed here are passed on.
"""

from abm.reading.opendss.script import spelt_out, words

# In the order in which they may be given without their names; "" is one that is left out.
CONTROL_CLASSES = {
    "regcontrol": (
        *("transformer", "winding", "vreg", "band", "ptratio", "ctprim", "r", "x", "bus", "delay"),
        *("reversible", "revvreg", "revband", "revr", "revx", "tapdelay", "", "maxtapchange"),
        *("inversetime", "tapwinding", "vlimit", "ptphase", "revthreshold", "revdelay"),
        *("revneutral", "", "remoteptratio", "tapnum", "", "ldc_z", "rev_z", "cogen"),
    ),
    "capcontrol": (
        *("element", "terminal", "capacitor", "type", "ptratio", "ctratio", "onsetting"),
        *("offsetting", "delay", "voltoverride", "vmax", "vmin", "delayoff", "deadtime"),
        *("ctphase", "ptphase", "vbus", "", "", "", "pctminkvar"),
    ),
}


def safe_properties(kind: str, properties: str) -> str:
    """The listed properties among these, each spelt out and quoted."""
    order, kept, place = CONTROL_CLASSES[kind], [], -1
    for word in words(properties):
        if word.key:
            key = spelt_out(word.key, (*order, "enabled", "like"))
            place = order.index(key) if key and key in order else len(order)
        else:
            place += 1
            key = order[place] if place < len(order) else ""
        if key and '"' not in word.value:
            kept.append(f'{key}="{word.value}"')
    return " ".join(kept)
