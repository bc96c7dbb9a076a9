"""What a channel's unit means, however the recorder spells it."""

from typing import NamedTuple

from records.record import Analog

# Cyrillic А, В and к look like the Latin letters, and are not.
_BASE_UNITS = {
    "I": ("a", "amp", "amps", "ampere", "amperes", "а", "安"),
    "V": ("v", "volt", "volts", "в", "伏"),
}
_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "kilo": 1e3, "к": 1e3, "К": 1e3, "m": 1e-3, "M": 1e6}


class Meaning(NamedTuple):
    """`quantity` is I, V, or empty if the unit is neither. `factor` gives primary A or V."""

    quantity: str
    factor: float
    ratio_has_prefix: bool = False


def meaning_of(channel: Analog) -> Meaning:
    # Some recorders write "V/kV": secondary values in the first unit, the ratio's primary in the
    # second.
    own, _, primary = (part.strip(" []()") for part in channel.unit.partition("/"))
    unit = primary if primary and channel.to_primary != 1 else own
    for quantity, spellings in _BASE_UNITS.items():
        for prefix, factor in _PREFIXES.items():
            if unit.startswith(prefix) and unit.removeprefix(prefix).lower() in spellings:
                return Meaning(quantity, channel.to_primary * factor, unit != own)
    return Meaning("", channel.to_primary)
