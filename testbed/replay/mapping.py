"""Binding a record's channels to the station's inputs, in primary amperes and volts."""

import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from ied.names import VALID_SUFFIX
from notation import quantities
from processbus.routed.keys import Keys
from records.record import Analog, Record, RecordError
from records.units import meaning_of
from scl.writer import VENDOR
from testbed.equipment.devices import Equipment
from testbed.replay.binding import found_sources
from testbed.replay.coverage import useful_s
from testbed.waveforms import Position, Received, Trace, Waveforms

log = logging.getLogger("vied")

_QUANTITY_WORDS = {"I": "a current", "V": "a voltage"}

# What recorders call a trip, in English, Chinese, Russian, Spanish, German and French.
TRIP = "TRIP"
_TRIP_WORDS = re.compile(
    r"(?<![a-z])(?:tr|aus)(?![a-z])|trip|ptrc|跳闸|跳出口|永跳|三跳|сраб|отключ|эмо|disparo|ausl[öo]|d[ée]clench",
    re.I,
)
_NOT_A_TRIP = re.compile(
    r"retrip|force|bl(?:oc)?k|fail|circuit|coil|superv|ready|inhib|valid|\.str", re.I
)
_MOST_TRIPS, _MOST_TERMS = 8, 8

# A channel's place, and its sign.
Term = tuple[int, int]


@dataclass(frozen=True)
class Mapping:
    """The user's --map and --scale, checked against the station; and --keys, for a capture."""

    sources: dict[str, str]
    scales: dict[str, float]
    keys: Keys | None = None

    @classmethod
    def parse(cls, maps: Iterable[str], scales: Iterable[str], equipment: Equipment) -> "Mapping":
        devices = [its.name for its in equipment.breakers] + [its.name for its in equipment.units]
        known = {name.upper(): name for name in (*equipment.quantities, *devices, TRIP)}
        sources = {}
        factors: dict[str, float] = {}
        for text in maps:
            target, _, source = (part.strip() for part in text.partition("="))
            if target.upper() not in known or not source:
                choices = ", ".join([*equipment.needed, *devices][:24])
                raise RecordError(f"--map {text}: write INPUT=CHANNEL, with one of {choices}")
            sources[known[target.upper()]] = source
        for text in scales:
            pattern, _, factor = (part.strip() for part in text.partition("="))
            labels = [
                n for n in equipment.quantities if fnmatchcase(n.upper(), f"{pattern.upper()}*")
            ]
            try:
                number = quantities.ratio(factor)
            except quantities.NotANumberError:
                labels = []
            except quantities.QuantityError as error:
                raise RecordError(f"--scale {text}: {error}") from None
            if not labels:
                raise RecordError(f"--scale {text}: write INPUTS=FACTOR, such as M_I=1200/5")
            factors |= dict.fromkeys(labels, number)
        return cls(sources, factors)


def bind(
    record: Record, file: str, equipment: Equipment, mapping: Mapping, only: str = "*"
) -> Waveforms:
    """The inputs that match the pattern `only` and that the record has."""
    # A test set may play another vendor's file, which has none of our relays to state a frequency.
    hz = equipment.system.frequency_hz if equipment.relays else 50
    duration_s = useful_s(record.times_s, hz, file)
    waveforms = Waveforms(duration_s, leaps_s=record.times_s[record.splices].tolist())
    bound = _analog_terms(record, file, equipment, mapping, only)
    for label, terms in bound.items():
        channels = [record.analogs[n] for n, _ in terms]
        times_s = record.times_s + channels[0].skew_s if channels[0].skew_s else record.times_s
        values = np.zeros(len(times_s))
        for channel, (_, sign) in zip(channels, terms, strict=True):
            factor = _to_primary(channel, equipment.quantities[label], label, file)
            own = channel.values * (sign * factor * mapping.scales.get(label, 1.0))
            is_skewed = channel.skew_s != channels[0].skew_s
            values += np.interp(times_s, record.times_s + channel.skew_s, own) if is_skewed else own
        values[record.splices] = np.nan
        waveforms.traces[label] = Trace(times_s, values)
        signed = (f"{'-' if sign < 0 else '+'}{record.analogs[n].name}" for n, sign in terms)
        waveforms.binding[label] = "".join(signed).removeprefix("+")
        if channels[0].side != "P" and label not in mapping.scales:
            waveforms.unscaled.add(label)
    waveforms.doubts += _bound_twice(bound, record)
    digital_names = [channel.name for channel in record.digitals]
    for name, *_ in equipment.breakers:
        if fnmatchcase(name, only) and (
            terms := _terms(name, digital_names, file, mapping.sources)
        ):
            # With two breakers, the line is fed while either is closed.
            closed = np.any([record.digitals[n].values ^ (sign < 0) for n, sign in terms], axis=0)
            waveforms.positions[name] = Position(record.times_s, closed)
    if record.station == VENDOR and only == "*":
        waveforms.recorder, waveforms.received = record.device, sorted(_received(record))
    chosen = {} if only.startswith("N") else mapping.sources
    waveforms.recorded_trips = _recorded_trips(record, file, chosen)
    return waveforms


def _analog_terms(
    record: Record, file: str, equipment: Equipment, mapping: Mapping, only: str
) -> dict[str, list[Term]]:
    """By --map and by name; in a record that has none of our names, also by unit and phase."""
    names = [channel.name for channel in record.analogs]
    labels = [label for label in equipment.quantities if fnmatchcase(label, only)]
    bound = {n: terms for n in labels if (terms := _terms(n, names, file, mapping.sources))}
    if bound.keys() <= mapping.sources.keys():
        groups = list(dict.fromkeys(label[:-1] for label in equipment.needed if label in labels))
        home = "N" if all(name.startswith("N") for name in bound or groups) else "M"
        taken = {label: [n for n, _ in terms] for label, terms in bound.items()}
        if found := found_sources(record, file, groups, home, taken):
            said = ", ".join(f"{label}={n} ({names[int(n) - 1]})" for label, n in found.items())
            log.info(f"{file}: bound by unit, phase and name: {said}")
            bound |= {label: [(int(number) - 1, 1)] for label, number in found.items()}
    return bound


def _bound_twice(bound: dict[str, list[Term]], record: Record) -> Iterator[str]:
    """Two ends may share a voltage, and a current that passes through may be reversed for one."""
    first: dict[tuple[object, ...], str] = {}
    for label, terms in bound.items():
        for n, sign in terms:
            keys = [(n, label[:-1]), *([(n, sign)] if label[-2:-1] == "I" else [])]
            if earlier := next((first[key] for key in keys if key in first), None):
                name = record.analogs[n].name
                yield f"channel {name} is bound twice: to {earlier} and {label}; correct --map"
            first |= dict.fromkeys(keys, label)


def _recorded_trips(record: Record, file: str, sources: dict[str, str]) -> list[tuple[float, str]]:
    names = [channel.name for channel in record.digitals]
    if TRIP in sources:
        terms = _terms(TRIP, names, file, sources)
    else:
        terms = [(n, 1) for n, name in enumerate(names) if _TRIP_WORDS.search(name)]
        terms = [term for term in terms if not _NOT_A_TRIP.search(names[term[0]])]
    rises = []
    for n, sign in terms:
        on = record.digitals[n].values ^ (sign < 0)
        rises += [(float(record.times_s[k + 1]), n) for k in np.flatnonzero(on[1:] > on[:-1])[:1]]
    return [(time_s, names[n]) for time_s, n in sorted(rises)[:_MOST_TRIPS]]


def _received(record: Record) -> Iterator[Received]:
    digitals = {channel.name: channel.values for channel in record.digitals}
    for address, on in digitals.items():
        if (valid := digitals.get(address + VALID_SUFFIX)) is not None:
            for n in [0, *np.flatnonzero(np.diff(on) | np.diff(valid)) + 1]:
                yield Received(float(record.times_s[n]), address, bool(on[n]), bool(valid[n]))


def _terms(label: str, names: Sequence[str], file: str, sources: dict[str, str]) -> list[Term]:
    """The channels whose sum is that input. A name may itself hold a + or a -."""
    asked = sources.get(label, label)
    starts = [0, *(sign.start() for sign in re.finditer(r"(?<=.)[-+]", asked))][: 4 * _MOST_TERMS]
    # For each place at which a term may start, the terms from there on; the longest name wins.
    rests: dict[int, list[Term]] = {len(asked): []}
    for start in reversed(starts):
        for stop in sorted(rests, reverse=True):
            if term := _term(asked[start:stop].strip(), label, names, file):
                rests[start] = [term, *rests[stop]]
                break
    if 0 not in rests and label in sources:
        raise RecordError(
            f"{file}: has no channel {asked!r} for {label}; give a number from 1 to "
            f"{len(names)}, or a name such as {', '.join(names[:6])}"
        )
    return rests.get(0, [])


def _term(asked: str, label: str, names: Sequence[str], file: str) -> Term | None:
    unsigned = asked[1:].strip() if asked[:1] in "+-" else asked
    for text, sign in ((asked, 1), (unsigned, -1 if asked.startswith("-") else 1)):
        if text.isdecimal() and len(text) < 9 and 1 <= int(text) <= len(names):
            return int(text) - 1, sign
        places = [n for n, name in enumerate(names) if name == text]
        places = places or [n for n, name in enumerate(names) if name.casefold() == text.casefold()]
        if text and len(places) > 1:
            numbers = " and ".join(str(n + 1) for n in places)
            raise RecordError(
                f"{file}: channels {numbers} are all named {text!r}; "
                f"choose one by number, as in --map {label}={places[0] + 1}"
            )
        if text and places:
            return places[0], sign
    return None


def _to_primary(channel: Analog, quantity: str, label: str, file: str) -> float:
    if channel.flaw:
        raise RecordError(channel.flaw)
    found, factor, ratio_has_prefix = meaning_of(channel)
    if not found:
        log.warning(
            f"{file}: the unit of {channel.name} is {channel.unit!r}; taking it as "
            f"{'A' if quantity == 'I' else 'V'}, which --scale {label}=FACTOR corrects"
        )
    elif found != quantity:
        raise RecordError(
            f"{file}: {channel.name} is in {channel.unit}, but {label} is "
            f"{_QUANTITY_WORDS[quantity]}; --map it to another channel"
        )
    elif ratio_has_prefix:
        log.warning(
            f"{file}: the ratio of {channel.name}, {channel.to_primary:g}, is written in "
            f"{channel.unit}; taking {factor:g}"
        )
    return factor
