"""What utilities call meters, values, units and channels."""

import re
from collections.abc import Mapping

from abm.reading.loads.spill import ENERGY, POWER
from abm.reading.tables.words import KnownIds, id_names, key, phrase, words

UNITS = {
    "kW": (POWER, 1.0),
    "kWh": (ENERGY, 1.0),
    "W": (POWER, 1e-3),
    "Wh": (ENERGY, 1e-3),
    "MW": (POWER, 1e3),
    "MWh": (ENERGY, 1e3),
}
_UNIT_WORDS = {unit.lower(): unit for unit in UNITS} | {
    "watt": "W",
    "watts": "W",
    "watthours": "Wh",
    "kilowatt": "kW",
    "kilowatts": "kW",
    "kilowatthours": "kWh",
}
_OTHER_QUANTITY = re.compile(
    r"\b([km]?varh?|kvah?|volts?|voltage|amps?|current|pf|factor|therms?|ccf|gal(lons)?|gas"
    r"|water|reactive|apparent|cost|price|charge|usd|temp|temperature)\b"
)

METER_NAMES = [
    *id_names("meter", "mtr", "servicepoint", "usagepoint", "premise", "servicelocation"),
    *("meterserial", "meterserialnumber", "serialnumber", "esiid", "nmi", "mpan", "spid", "sdp"),
    *("lclid", "badgenumber"),
    *id_names("device", "service", "account", "acct", "customer", "site", "household", "home"),
]
TRANSFORMER_NAMES = id_names("transformer", "xfmr", "xfr", "xformer", "tx", "trans", "trafo", "dt")
SYNONYMS = {
    "meter_id": [*METER_NAMES, "id", *(name for name in TRANSFORMER_NAMES if name != "dt")],
    "unit": ["units", "uom", "unitofmeasure", "unitofmeasurement", "measurementunit"],
    "channel": [
        *id_names("channel", "register"),
        *("direction", "flowdirection", "flow", "energydirection", "consumptionsurplusgeneration"),
        *("consumptioncategory", "suffix"),
    ],
    "multiplier": ["metermultiplier", "billingmultiplier", "mult", "meterconstant", "ctratio"],
    "duration": ["intervallength", "intervalminutes", "durationminutes", "durationseconds"],
}
_VAGUE_CHANNEL = re.compile(r"(type|category|kind|commodity|measurement|description)$")
_OF_THE_CUSTOMER = re.compile(r"rate|tariff|cust|class|account|premise|heat|building|home|dwelling")
NOT_THE_READING = re.compile(r"max|peak|contract|cumul|register|previous")
VALUE_ROLES = ("value", "delivered", "received")
_VALUE_WORDS = {"value", "usage", "consumption", "energy", "load", "power", "demand", "reading"}
_VALUE_WORDS |= {"quantity", "qty", "read", "val", "use", "amount", "verbrauch", "wert"}
_FILLER = {"interval", "active", "real", "meter", "total", "average", "avg", "mean", "electric"}
_FILLER |= {"electricity", "hourly", "in", "per", "hh", "half", "hour", "grid", "to", "from", "ac"}
_CHANNEL_WORDS = {
    "received": "received recieved rec rcvd recv export exported exports generation generated "
    "surplus surplusgeneration reverse returned production solar injection feedin gg b1 b2 "
    "rev gen sent einspeisung",
    "net": "net",
    "delivered": "delivered del dlvd deliv import imported imports consumption consumed forward "
    "usage general gc cl controlled e1 e2 fwd bezug electric electricity",
}
# The last two are OBIS codes, of the register and of the interval.
_CHANNEL_PHRASES = {
    r"\bto (the )?grid\b|\bfeed in\b": "export",
    r"\bfrom (the )?grid\b": "import",
    r"\b1 (8|29) 0\b": "import",
    r"\b2 (8|29) 0\b": "export",
}
_SECOND_CHANNELS = {"cl", "controlled", "e2", "b2"}


def unit_in(text: str, *, strict: bool = False) -> str | None:
    """The one unit that some text names. If `strict`, a lone W or MW may mean something else."""
    plain = re.sub(r"(?i)watt[- ]?hours?", "watthours", text)
    plain = re.sub(r"(?i)kwh(rs?)?|kw[-· ]h(rs?|ours?)?\b", " kwh ", plain)
    parts = words(re.sub(r"kW(?!h)|(?i:kw(?![a-z]))", " kw ", plain))
    found = {_UNIT_WORDS[word] for word in parts if word in _UNIT_WORDS}
    found -= {"W", "MW"} if strict else set()
    return found.pop() if len(found) == 1 else None


def channel_in(text: str, mapped: Mapping[str, str]) -> tuple[str, str] | None:
    """Return what a channel means, and a name if it adds to another channel of that meaning."""
    for name, meaning in mapped.items():
        if key(name) == key(text):
            return meaning, key(name)
    plain = phrase(text)
    for pattern, word in _CHANNEL_PHRASES.items():
        plain = re.sub(pattern, word, plain)
    parts = [re.sub(r"^kwh?(?=\D)|(?<=\D)kwh?$", "", word) for word in plain.split()]
    letter = re.sub(r"^kwh? | kwh?$", "", plain)  # R, or kWh_R
    if _OTHER_QUANTITY.search(" ".join(parts)) or key(text) in ("q1", "k1"):
        return "ignore", ""
    for meaning, names in _CHANNEL_WORDS.items():
        if set(parts) & set(names.split()) or letter == meaning[0]:
            return meaning, "".join(_SECOND_CHANNELS.intersection(parts))
    return None


def may_name_channels(header: str) -> bool:
    """True of "Read Type", but not of "Rate Type", whose "Solar" is no direction."""
    return bool(_VAGUE_CHANNEL.search(key(header))) and not _OF_THE_CUSTOMER.search(key(header))


def names_another_quantity(text: str) -> bool:
    """Whether some text names what is not electric load, such as volts, gas or cost."""
    return bool(_OTHER_QUANTITY.search(phrase(text)))


def names_a_quantity(text: str) -> bool:
    return bool(unit_in(text) or names_another_quantity(text))


def names_a_value(header: str) -> bool:
    """Whether a header is only words for a reading, such as "Delivered (kWh)", and so no id."""
    telling = {*_VALUE_WORDS, *_UNIT_WORDS, *" ".join(_CHANNEL_WORDS.values()).split()}
    telling -= {"b1", "b2", "e1", "e2", "gc", "gg", "cl", "rev"}
    parts = set(words(header)) - _FILLER
    return bool(parts) and all(re.sub(r"^kwh?(?=..)|(?<=..)kwh?$", "", p) in telling for p in parts)


def split_meter_header(header: str, known: KnownIds) -> tuple[str, str]:
    """Split "M1 received (kWh)" into the id and the rest; "Meter M1" too, if M1 is known."""
    name, rest = (header, "") if known.find(header) else _without_tail(header)
    head = r"(?is)((?:(?:meter|transformer|xfmr|id|no|load|usage|kwh?|wh)[ _:#.-]+)+)(.+)"
    if not known.find(name) and (match := re.fullmatch(head, name)) and known.find(match[2]):
        return match[2], f"{' '.join(set(words(match[1])) & _UNIT_WORDS.keys())} {rest}"
    return name, rest


def _without_tail(header: str) -> tuple[str, str]:
    tail = r"(?:[ _:-]+|[ _]*[(\[])(?:kwh?|wh|mwh|delivered|received|import|export|net)[)\]]?"
    match = re.fullmatch(rf"(?is)(.+?)((?:{tail}| *[(\[]m?w[)\]]|_w)+)", header)
    return (match[1], match[2]) if match else (header, "")
