"""State sequences and ramps."""

import cmath
import math
from collections.abc import Mapping
from functools import partial
from typing import Any

from notation import quantities
from testbed.grid.simulation import Move
from testbed.testset.plan import MAX_SHOT_S, Mistake, Ramp, Test, within
from testbed.testset.radial import balanced
from testbed.testset.shots import SETTLING_S, Shot, shift_s
from testbed.testset.sources import Phasors, Segment
from testbed.testset.stand import Stand, chosen

MAX_STEPS = 10_000
_UNITS = {"I": "A", "V": "V"}
_POSITIONS = {"open": False, "closed": True, "false": False, "true": True}
_PLAIN_KEYS = ("seconds", "hz", "offset_ms")
_LEAST_HZ, _MOST_HZ = 10, 200
# A single state is a step from zero, which the device must first have had time to see.
_ZEROS_S = 2 * SETTLING_S


class States:
    """`unit` is that of the ramp's values."""

    def __init__(self, test: Test, stand: Stand) -> None:
        self._stand, self.unit = stand, ""
        labels = list(stand.equipment.quantities)
        self._inputs = {label: [label] for label in labels}
        for group in (label[:-1] for label in labels if label.endswith("A")):
            if all(group + letter in labels for letter in "BC"):
                self._inputs[group] = [group + letter for letter in "ABC"]
        self._segments: list[Segment] = []
        self._positions = [(0, stand.breaker(name), False) for name in test.open]
        if len(test.states) == 1 and not test.ramp:
            self._segments.append(Segment(_ZEROS_S, {}, stand.hz))
        for n, state in enumerate(test.states):
            with within("states", n):
                self._add(state)
        self._zero = len(self._segments) - (not test.ramp)
        self._values: list[float] = []
        self._step_s = 0.0
        if test.ramp:
            with within("ramp"):
                self._add_ramp(test.ramp)
        if sum(its.seconds for its in self._segments) > MAX_SHOT_S:
            key = "ramp" if test.ramp else "states"
            raise Mistake(f"it lasts more than {MAX_SHOT_S} s; shorten it", key)

    def shot(self, angle_deg: float | None) -> Shot:
        first, *later = self._segments
        cycles = sum(its.seconds * its.hz for its in self._segments[: self._zero])
        longer_s = first.seconds + shift_s(angle_deg, 360 * cycles, first.hz)
        segments = [first._replace(seconds=longer_s), *later]

        def start_s(n: int) -> float:
            return math.fsum(its.seconds for its in segments[:n])

        moves = [Move(start_s(n), name, closed) for n, name, closed in self._positions]
        zero_s, value_at = start_s(self._zero), self._value_at if self._values else None
        source = partial(Phasors, segments, moves)
        return Shot(source, zero_s, start_s(len(segments)), min(SETTLING_S, zero_s), value_at)

    def _value_at(self, time_s: float) -> float:
        return self._values[min(max(int(time_s / self._step_s), 0), len(self._values) - 1)]

    def _add(self, state: Mapping[str, Any]) -> None:
        last = self._segments[-1] if self._segments else Segment(0, {}, self._stand.hz)
        phasors, numbers = dict(last.phasors), {"hz": last.hz, "offset_ms": 0.0}
        breakers = [its.name for its in self._stand.equipment.breakers]
        keys = {}
        for key in state:
            with within(key):
                keys[key] = chosen(key, [*_PLAIN_KEYS, *self._inputs, *breakers], "input")
        # A single phase overrules its set, whichever is written first.
        for key, name in sorted(keys.items(), key=lambda its: -len(self._inputs.get(its[1], ""))):
            with within(key):
                if name in _PLAIN_KEYS:
                    numbers[name] = quantities.number(state[key], quantities.unit_of(name))
                    _check_number(name, numbers[name])
                elif name in breakers:
                    if (closed := _POSITIONS.get(str(state[key]).strip().lower())) is None:
                        raise Mistake('write "open" or "closed"')
                    self._positions.append((len(self._segments), name, closed))
                else:
                    phasor = quantities.phasor(state[key], self._unit_of(name))
                    phasors |= self._spread(name, phasor)
        if "seconds" not in numbers:
            raise Mistake("a state needs its length; add seconds")
        self._segments.append(
            Segment(numbers["seconds"], phasors, numbers["hz"], numbers["offset_ms"] / 1e3)
        )

    def _unit_of(self, name: str) -> str:
        return _UNITS.get(self._stand.equipment.quantities[self._inputs[name][0]], "")

    def _spread(self, name: str, phasor: complex) -> dict[str, complex]:
        """Raises Mistake for what a stream could send only as an invalid sample."""
        labels = self._inputs[name]
        sensors = (its for unit in self._stand.equipment.units for its in unit.sensors)
        most = min(abs(its.scale) for its in sensors if its.label in labels) * 2**31 / math.sqrt(2)
        if abs(phasor) > most:
            raise Mistake(f"its stream carries at most {most:.4g} {self._unit_of(name)}; give less")
        return dict(zip(labels, balanced(phasor, self._stand.plate.rotation), strict=False))

    def _add_ramp(self, ramp: Ramp) -> None:
        last = self._segments[-1]._replace(offset_s=0.0)
        with within("input"):
            name = chosen(ramp.input, [*self._inputs, "hz"], "input")
        self.unit = "Hz" if name == "hz" else "°" if ramp.of == "angle" else self._unit_of(name)
        self._values = _steps(ramp, self.unit)
        self._step_s = (ramp.dwell_ms + ramp.rest_ms) / 1e3
        label = self._inputs.get(name, [name])[0]
        was = last.phasors.get(label, 0j)
        usual = dict(zip("ABC", balanced(1, self._stand.plate.rotation), strict=True))
        radians = cmath.phase(was or usual.get(label[-1], 1))
        if ramp.angle_deg is not None:
            radians = math.radians(ramp.angle_deg)
        for value in self._values:
            step = last._replace(seconds=ramp.dwell_ms / 1e3)
            if name == "hz":
                _check_number(name, value)
                step = step._replace(hz=value)
            else:
                is_angle = ramp.of == "angle"
                polar = (abs(was), math.radians(value)) if is_angle else (value, radians)
                step = step._replace(
                    phasors={**last.phasors, **self._spread(name, cmath.rect(*polar))}
                )
            self._segments.append(step)
            if ramp.rest_ms:
                self._segments.append(last._replace(seconds=ramp.rest_ms / 1e3))


def _check_number(name: str, value: float) -> None:
    if name == "hz" and not _LEAST_HZ <= value <= _MOST_HZ:
        raise Mistake(f"it is {value:g}; give {_LEAST_HZ} to {_MOST_HZ} Hz")
    if value < 0 or (name == "seconds" and not value):
        raise Mistake(f"it is {value:g}; give a time above zero")


def _steps(ramp: Ramp, unit: str) -> list[float]:
    numbers = []
    for key, text in (("from", ramp.from_), ("to", ramp.to), ("step", ramp.step)):
        with within(key):
            numbers.append(quantities.number(text, unit))
    first, last, step = numbers
    if not step or abs(last - first) / abs(step) > MAX_STEPS:
        raise Mistake(f"it makes more than {MAX_STEPS} steps; give a larger one", "step")
    count = int(abs(last - first) / abs(step) + 1e-9)
    return [round(first + n * math.copysign(step, last - first), 9) for n in range(count + 1)]
