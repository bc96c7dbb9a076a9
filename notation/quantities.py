"""The one reader of typed quantities: numbers with units, ratios, impedances and phasors.

Each function takes text as a setting sheet has it, or a Python number. What can be read in two
ways is refused.
"""

import cmath
import math
import re
from typing import SupportsComplex, SupportsFloat


class QuantityError(ValueError):
    """The message quotes the text and gives the remedy; the caller adds where it stood."""


class NotANumberError(QuantityError):
    """The text is not even near a number, so that a caller may rather say what it allows."""


# By kind of quantity: each spelling, and its size in the first.
_KINDS: dict[str, dict[str, float]] = {
    "current": {"A": 1, "amp": 1, "amps": 1, "kA": 1e3, "mA": 1e-3},
    "voltage": {"V": 1, "volt": 1, "volts": 1, "kV": 1e3},
    "impedance": {"Ω": 1, "ohm": 1, "ohms": 1, "kΩ": 1e3, "kohm": 1e3, "mΩ": 1e-3, "mohm": 1e-3,
                  "MΩ": 1e6, "Mohm": 1e6},
    "length": {"km": 1, "m": 1e-3, "mi": 1.609344, "mile": 1.609344, "miles": 1.609344},
    "frequency": {"Hz": 1, "kHz": 1e3},
    "time": {"s": 1, "sec": 1, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "µs": 1e-6, "min": 60},
    "number of cycles": {"cycles": 1, "cycle": 1, "cyc": 1},
    "angle": {"°": 1, "deg": 1, "degrees": 1, "rad": 180 / math.pi},
    "share": {"": 1, "pu": 1, "p.u.": 1, "%": 0.01, "percent": 0.01, "ppm": 1e-6},
    "power": {"MW": 1, "kW": 1e-3, "GW": 1e3},
    "reactive power": {"Mvar": 1, "kvar": 1e-3},
    "apparent power": {"MVA": 1, "kVA": 1e-3},
    "capacitance": {"nF": 1, "pF": 1e-3, "uF": 1e3, "µF": 1e3},
}  # fmt: skip
_UNITS = {name: (kind, size) for kind, its in _KINDS.items() for name, size in its.items()}
_ANY_CASE = {name.lower(): its for name, its in reversed(_UNITS.items())}
_BY_ENDING = {
    "pu": "pu", "a": "A", "v": "V", "kv": "kV", "ohm": "Ω", "km": "km", "hz": "Hz", "s": "s",
    "seconds": "s", "ms": "ms", "deg": "°", "degrees": "°", "cycles": "cycles", "percent": "%",
    "ppm": "ppm", "mw": "MW", "mvar": "Mvar", "mva": "MVA", "nf": "nF",
}  # fmt: skip

# Look-alikes from word processors: dashes, narrow spaces, the ohm sign, mu and the ordinal mark.
_PLAIN = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019\u2126\u03bc\u00ba\uff0c", "--   'Ωµ°,")
_DIGITS = r"(?:\d(?:[\d.,'_]| (?=\d))*|[.,]\d+)(?:[eE][-+]?\d+)?"
_NUMBER = re.compile(rf"([-+]?) *({_DIGITS}) *([^\d\s,.+'_-]\S*)?")
_GROUPED = re.compile(r"([1-9]\d{0,2}([.,'_ ])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d*))?")
_TERM = re.compile(
    rf"([-+]?) *(?:([ji]) *\*? *)?({_DIGITS}) *(\*? *[ji](?![a-z]))? *([a-zΩ]+)? *", re.I
)
_ANGLE_MARK = re.compile(r"@|∠|<|/_")
_MOST_LETTERS = 80
# A reading this many times the largest allowed value is not what anybody meant.
_ABSURD = 100


def unit_of(name: str) -> str:
    """The unit that a name such as delay_ms ends in; empty for a plain number."""
    return _BY_ENDING.get(name.rpartition("_")[2].lower(), "")


def number(given: object, unit: str = "", *, whole: bool = False, most: float = math.inf) -> float:
    """In `unit`, whatever unit was written. `whole` and `most` only tell what is ambiguous."""
    if isinstance(given, SupportsFloat) and not isinstance(given, bool | str | complex):
        try:
            value = float(given)
        except (OverflowError, TypeError):
            value = math.nan
    elif found := _NUMBER.fullmatch(_plain(given)):
        sign, digits, written_unit = found.groups()
        size = _size(written_unit, unit, given)
        value = _digits(digits, whole and size == 1, most / size) * (-1 if sign == "-" else 1)
        # 0.3 s is 300 ms, to the last bit.
        value = value if size == 1 else float(f"{value * size:.12g}")
    else:
        value = math.nan
    if not math.isfinite(value):
        raise NotANumberError(f"{_quoted(given)} is not a number")
    return value


def ratio(given: object) -> float:
    """A factor, or a ratio such as 1200/5, 1200:5 or 230kV/115V."""
    if len(parts := re.split("[/:]", _plain(given))) != 2:
        return number(given)
    units = [found[3] or "" for part in parts if (found := _NUMBER.fullmatch(part.strip()))]
    kind = next((_ANY_CASE[u.lower()][0] for u in units if u.lower() in _ANY_CASE), "share")
    if len(units) == 2 and not all(units) and any(u.lower().startswith("k") for u in units):
        raise QuantityError(f"{_quoted(given)} is ambiguous; give both sides a unit")
    over, under = (number(part, next(iter(_KINDS[kind]))) for part in parts)
    if under == 0 or not math.isfinite(over / under):
        raise QuantityError(f"{_quoted(given)} divides by zero; write it like 1200/5")
    return over / under


def phasor(given: object, unit: str = "") -> complex:
    """As 4+j40, 4+40j, 40@84, 40∠84° or 40<84, with or without a unit. Angles are in degrees."""
    if isinstance(given, SupportsComplex | SupportsFloat) and not isinstance(given, bool | str):
        value = complex(given)
    else:
        text = re.sub(r"^\((.*)\)", r"\1", _plain(given)).strip()
        size, *angle = _ANGLE_MARK.split(text, 1)
        value = _polar(size, angle[0], unit) if angle else _rectangular(text, unit)
    if not cmath.isfinite(value):
        raise NotANumberError(f"{_quoted(given)} is not of the form 4+j40 or 40@84")
    return value


def impedance(given: object, length_km: float | None = None) -> complex:
    """In ohms. With a length, it may be given in Ω/km or Ω/mi, and is then of that length."""
    per = re.fullmatch(r"(.*?) */ *(km|mi|mile)\b(.*)", _plain(given), re.I)
    if per and length_km:
        return phasor(per[1] + per[3], "Ω") * length_km / number(f"1 {per[2]}", "km")
    return phasor(given, "Ω")


def _plain(given: object) -> str:
    text = str(given).translate(_PLAIN).strip()
    return text if len(text) <= _MOST_LETTERS else ""


def _quoted(given: object) -> str:
    return repr(str(given).strip()[:40])


def _size(written: str | None, wanted: str, given: object) -> float:
    """How many of the wanted unit the written one is."""
    if not written:
        return 1
    kind, size = _UNITS[wanted]
    its = _UNITS.get(written) or _ANY_CASE.get(written.lower())
    if its is None or its[0] != kind:
        what = f"{written} measures {its[0]}" if its else f"{written[:20]!r} is no known unit"
        remedy = f"give it in {wanted}" if wanted else "give a plain number"
        raise QuantityError(f"{_quoted(given)}: {what}; {remedy}")
    return its[1] / size


def _digits(text: str, whole: bool, most: float) -> float:
    """NaN if the marks make no sense."""
    mantissa, _, exponent = text.lower().partition("e")
    if grouped := _GROUPED.fullmatch(mantissa):
        integer, mark, fraction = grouped.groups()
        thousands = integer.replace(mark, "")
        if mark not in ".," or fraction is not None or integer.count(mark) > 1:
            mantissa = f"{thousands}.{fraction or 0}"
        elif (mark == "," or whole) and not exponent and int(thousands) <= _ABSURD * most:
            decimal = float(integer.replace(",", "."))
            raise QuantityError(f"{text!r} is ambiguous; write {thousands} or {decimal:g}")
    if not re.fullmatch(r"\d*[.,]?\d*", mantissa):
        return math.nan
    return float(f"{mantissa.replace(',', '.')}e{exponent or 0}")


def _polar(size: str, angle: str, unit: str) -> complex:
    # The unit may follow the angle, as in 40∠84° Ω.
    found = re.fullmatch(rf" *([-+]? *{_DIGITS} *(?:°|deg(?:rees)?|rad)?) *(\S*)", angle, re.I)
    if not found:
        return complex("nan")
    return cmath.rect(number(f"{size} {found[2]}", unit), math.radians(number(found[1], "°")))


def _rectangular(text: str, unit: str) -> complex:
    terms: list[re.Match[str]] = []
    at = 0
    while (term := _TERM.match(text, at)) and (term[1] or not terms):
        terms.append(term)
        at = term.end()
    parts = {
        bool(term[2] or term[4]): f"{term[1]}{term[3]} {term[5] or terms[-1][5] or ''}"
        for term in terms
    }
    if not terms or at < len(text) or len(parts) < len(terms):
        return complex("nan")
    return complex(number(parts.get(False, 0), unit), number(parts.get(True, 0), unit))
