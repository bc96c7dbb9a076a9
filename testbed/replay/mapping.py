"""Binding a record's channels to the station's inputs, in primary amperes and volts."""

import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from ied.names import VALID_SUFFIX
from records.record import Analog, Record, RecordError
from records.units import meaning_of
from scl.writer import VENDOR
from testbed.equipment.devices import Equipment
from testbed.waveforms import Position, Received, Trace, Waveforms

log = logging.getLogger("vied")

_QUANTITY_WORDS = {"I": "a current", "V": "a voltage"}


@dataclass(frozen=True)
class Mapping:
    """The user's --map and --scale, checked against the station."""

    sources: dict[str, str]
    scales: dict[str, float]

    @classmethod
    def parse(cls, maps: Iterable[str], scales: Iterable[str], equipment: Equipment) -> "Mapping":
        devices = [its.name for its in equipment.breakers] + [its.name for its in equipment.units]
        known = {name.upper(): name for name in (*equipment.quantities, *devices)}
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
            if not labels or not math.isfinite(number := _number(factor)):
                raise RecordError(f"--scale {text}: write INPUTS=FACTOR, such as M_V=1000")
            factors |= dict.fromkeys(labels, number)
        return cls(sources, factors)


def _number(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan


def bind(
    record: Record, file: str, equipment: Equipment, mapping: Mapping, only: str = "*"
) -> Waveforms:
    """The inputs that match the pattern `only` and that the record has."""
    waveforms = Waveforms(
        float(record.times_s[-1]), leaps_s=record.times_s[record.splices].tolist()
    )
    analog_names = [channel.name for channel in record.analogs]
    for label, quantity in equipment.quantities.items():
        if fnmatchcase(label, only) and (found := _find(label, analog_names, file, mapping)):
            channel, reverse = record.analogs[found[0]], found[1]
            factor = _to_primary(channel, quantity, label, file) * mapping.scales.get(label, 1.0)
            values = channel.values * (-factor if reverse else factor)
            values[record.splices] = np.nan
            waveforms.traces[label] = Trace(record.times_s + channel.skew_s, values)
    digital_names = [channel.name for channel in record.digitals]
    for name, *_ in equipment.breakers:
        if fnmatchcase(name, only) and (found := _find(name, digital_names, file, mapping)):
            waveforms.positions[name] = Position(
                record.times_s, record.digitals[found[0]].values ^ found[1]
            )
    if record.station == VENDOR and only == "*":
        waveforms.recorder, waveforms.received = record.device, sorted(_received(record))
    return waveforms


def _received(record: Record) -> Iterator[Received]:
    digitals = {channel.name: channel.values for channel in record.digitals}
    for address, on in digitals.items():
        if (valid := digitals.get(address + VALID_SUFFIX)) is not None:
            for n in [0, *np.flatnonzero(np.diff(on) | np.diff(valid)) + 1]:
                yield Received(float(record.times_s[n]), address, bool(on[n]), bool(valid[n]))


def _find(label: str, names: Sequence[str], file: str, mapping: Mapping) -> tuple[int, bool] | None:
    """A channel's place, and whether it is to be reversed."""
    asked = mapping.sources.get(label, label)
    for text, reverse in ((asked, False), (asked.removeprefix("-").strip(), True)):
        if text.isdecimal() and 1 <= int(text) <= len(names):
            return int(text) - 1, reverse
        places = [n for n, name in enumerate(names) if name == text]
        places = places or [n for n, name in enumerate(names) if name.casefold() == text.casefold()]
        if len(places) > 1:
            numbers = " and ".join(str(n + 1) for n in places)
            raise RecordError(
                f"{file}: channels {numbers} are all named {text!r}; "
                f"choose one by number, as in --map {label}={places[0] + 1}"
            )
        if places:
            return places[0], reverse
    if label in mapping.sources:
        raise RecordError(
            f"{file}: has no channel {asked!r} for {label}; give a number from 1 to "
            f"{len(names)}, or a name such as {', '.join(names[:6])}"
        )
    return None


def _to_primary(channel: Analog, quantity: str, label: str, file: str) -> float:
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
