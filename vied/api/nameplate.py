"""The options of `vied new` as a nameplate, with warnings for the usual slips."""

import logging
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from logic.nameplate import MAX_FEEDERS, MIN_FEEDERS, Nameplate, Rotation, Source, Topology
from notation import quantities
from notation.quantities import QuantityError
from vied.api.errors import Error
from vied.api.record import Record

# By option: its unit, and its least and largest value.
_NUMBERS = {
    "frequency": ("Hz", 50, 60),
    "kv": ("kV", 0.1, 1500),
    "rated_current": ("A", 1, 1e5),
    "length_km": ("km", 0.01, 2000),
    "charging_current": ("A", 0, 1e4),
    "feeders": ("", MIN_FEEDERS, MAX_FEEDERS),
    "ct_rating": ("A", 1, 1e5),
}
_IMPEDANCES = ("z1", "z0", "z0m")
_SWITCHES = ("single_pole", "reclose")
_CHOICES = {"rotation": Rotation, "source_m": Source}
_FIELDS = {
    "frequency": "frequency_hz", "rated_current": "rated_current_a", "z1": "z1_ohm",
    "z0": "z0_ohm", "z0m": "z0m_ohm", "charging_current": "charging_current_a",
    "ct_rating": "ct_ratings_a",
}  # fmt: skip
_IGNORED = {
    Topology.LINE: ("z0m", "feeders", "ct_rating"),
    Topology.PARALLEL: ("feeders", "ct_rating"),
    Topology.BUS: ("length_km", "charging_current", *_IMPEDANCES, *_SWITCHES),
}
OPTIONS = (*_NUMBERS, *_IMPEDANCES, *_CHOICES)

# Cables have the least reactance and the odd Z0; no AC cable is much longer than this.
_LONGEST_CABLE_KM = 80
_LEAST_X_OHM_PER_KM = {"cable": 0.05, "overhead": 0.12}
_MOST_X_OHM_PER_KM = 1.5
_TRANSMISSION_KV, _LEAST_PRIMARY_A = 60, 10


def nameplate(topology: str, options: Mapping[str, Any]) -> Nameplate:
    """An option that is None or empty was left out."""
    if (kind := str(topology).strip().lower()) not in tuple(Topology):
        raise Error(f"the topology is {topology!r}; give one of {', '.join(Topology)}")
    if options.get("from_record") is not None:
        options = {**options, **_from_record(options["from_record"], options, Topology(kind))}
    given: dict[str, Any] = {}
    for name in OPTIONS:
        if (value := options.get(name)) is not None and not (
            isinstance(value, tuple) and not value
        ):
            try:
                length_km = given.get("length_km", Nameplate.estimated().length_km)
                given[name] = _read(name, value, length_km)
            except QuantityError as error:
                raise Error(f"{_flag(name)}: {error}") from None
    for name in _SWITCHES:
        if not isinstance(options.get(name, False), bool):
            raise Error(f"{_flag(name)}: {options[name]!r} is not True or False")
    given |= {name: True for name in _SWITCHES if options.get(name)}
    count = len(given.get("ct_rating", ()))
    if count and not MIN_FEEDERS <= count == given.get("feeders", count) <= MAX_FEEDERS:
        raise Error(f"give --ct-rating once for each of the {MIN_FEEDERS} to {MAX_FEEDERS} feeders")
    fields = {_FIELDS.get(name, name): value for name, value in given.items()}
    plate = Nameplate.estimated(Topology(kind), **fields)
    if abs(plate.z0m_ohm) >= 0.95 * abs(plate.z0_ohm):
        raise Error(f"--z0m must be well below --z0, which is {plate.z0_ohm:.4g} ohm")
    for doubt in _doubts(plate, given):
        logging.getLogger("vied").warning(doubt)
    return plate


def _from_record(given: Any, options: Mapping[str, Any], topology: Topology) -> dict[str, Any]:
    """What the record shows of the options that were left out."""
    from testbed.replay.ratings import ratings

    record, log = (
        given if isinstance(given, Record) else Record.open(given),
        logging.getLogger("vied"),
    )
    name, found = record.path or "record", {}
    for option, value, source in ratings(record._held):
        if options.get(option) is None:
            found[option] = value
            shown = value if isinstance(value, str) else f"{value:g}"
            log.info(f"{name}: {_flag(option)} {shown} ({source})")
    for option in ("frequency", "kv", "rated_current"):
        if found.get(option, options.get(option)) is None:
            log.warning(f"{name}: does not show {_flag(option)}; give it, or the default stands")
    if topology != Topology.BUS and options.get("length_km") is None:
        log.info(
            "no record tells the line: give --length-km, --z1 and --z0 for true zones and places"
        )
    return found


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _read(name: str, value: Any, length_km: float) -> Any:
    if name in _CHOICES:
        if (member := _CHOICES[name].__members__.get(str(value).strip().upper())) is None:
            raise QuantityError(f"{value!r} is not {' or '.join(_CHOICES[name].__members__)}")
        return member
    if name in _IMPEDANCES:
        ohms = quantities.impedance(value, length_km)
        # Polar notation leaves a trace of resistance at 90°, of either sign.
        if ohms.real < -1e-9 * abs(ohms) or ohms.imag <= 0:
            raise QuantityError(f"{value!r}: give the whole line's ohms, such as 4+56j or 56@86")
        return complex(round(ohms.real, 12) + 0, ohms.imag)
    if name == "ct_rating":
        is_several = isinstance(value, Iterable) and not isinstance(value, str)
        return tuple(_number(name, its) for its in (value if is_several else [value]))
    return _number(name, value)


def _number(name: str, value: Any) -> float:
    unit, low, high = _NUMBERS[name]
    is_whole = name in ("frequency", "feeders")
    if name in ("rated_current", "ct_rating") and isinstance(value, str):
        value = re.sub(r" *[/:] *[15] *A? *$", "", value)  # a CT's ratio names its rating
    number = quantities.number(value, unit, whole=is_whole, most=high)
    if name == "frequency" and number not in (low, high):
        raise QuantityError(f"{value!r} is not 50 or 60")
    if not low <= number <= high or (is_whole and not number.is_integer()):
        allowed = f"a whole number from {low:g}" if is_whole else f"{low:g}"
        raise QuantityError(f"{value!r} is out of range; give {allowed} to {high:g} {unit}".strip())
    return int(number) if is_whole else number


def _doubts(plate: Nameplate, given: Mapping[str, Any]) -> Iterator[str]:
    ignored = _IGNORED[plate.topology]
    for name in (name for name in ignored if name in given):
        yield f"{_flag(name)} does not apply to the topology {plate.topology}, and is ignored"
    for name, least_a in (
        ("rated_current", plate.rated_current_a),
        ("ct_rating", min(plate.ct_ratings_a)),
    ):
        if name in given and name not in ignored and least_a < _LEAST_PRIMARY_A:
            yield f"{_flag(name)} is only {least_a:g} A; give primary amperes, as in 1200"
    if plate.topology != Topology.BUS:
        yield from _impedance_doubts(plate, given)


def _impedance_doubts(plate: Nameplate, given: Mapping[str, Any]) -> Iterator[str]:
    z1, z0, z0m = plate.z1_ohm, plate.z0_ohm, plate.z0m_ohm
    may_be_cable = plate.length_km <= _LONGEST_CABLE_KM
    most_r_over_x = 1 if plate.kv >= _TRANSMISSION_KV else 5
    whole_line = "give primary ohms of the whole line, or end the value in ohm/km"
    for name, ohms, most in (("z1", z1, most_r_over_x), ("z0", z0, 5 if may_be_cable else 1)):
        if name in given and ohms.real > most * ohms.imag:
            yield f"--{name} is {ohms:.4g} ohm, with more R than X; write R first, as R+Xj"
            return
    per_km = abs(z1) / plate.length_km
    least = _LEAST_X_OHM_PER_KM["cable" if may_be_cable else "overhead"]
    if per_km < least or z1.imag / plate.length_km > _MOST_X_OHM_PER_KM:
        yield (
            f"--z1 is {per_km:.2g} ohm/km over the {plate.length_km:g} km of --length-km, where "
            f"a line has about 0.1 to 0.5; {whole_line}"
        )
    elif not (0.4 if may_be_cable else 1) < abs(z0) / abs(z1) < 15:
        yield f"--z0 is {abs(z0) / abs(z1):.2g} times Z1, where a line has about 3; {whole_line}"
    elif z0m and abs(z0m) < 0.02 * abs(z0):
        yield f"--z0m is {abs(z0m) / abs(z0):.2g} of Z0, where about half is usual; {whole_line}"
