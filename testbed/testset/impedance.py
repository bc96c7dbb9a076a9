"""Shots at points of the impedance plane, and a power swing across it."""

from functools import partial

from testbed.grid.simulation import Move
from testbed.testset import radial
from testbed.testset.plan import Mistake, Swing, Test, within
from testbed.testset.shots import SETTLING_S, Shot, shift_s
from testbed.testset.sources import Phasors, Segment
from testbed.testset.stand import Stand, chosen

_LEAST_OHM = 0.01
_SWING_STEP_S = 0.0005
_LONGEST_SWING_S = 10


def channels_at(stand: Stand, site: str | None) -> tuple[list[str], list[str]]:
    """Its three currents and three voltages. Circuits at one end share the voltages."""
    labels = stand.equipment.quantities
    sites = [label.removesuffix("_IA") for label in labels if label.endswith("_IA")]
    with within("at"):
        name = chosen(site or next(iter(sites), "M"), sites, "set of currents")
        buses = [bus for bus in (name, name.rstrip("0123456789"), "BUS") if f"{bus}_VA" in labels]
        if not buses:
            raise Mistake(f"{name} has no voltages; name them under [inputs], as {name}_V")
    return [f"{name}_I{p}" for p in "ABC"], [f"{buses[0]}_V{p}" for p in "ABC"]


def _healthy(stand: Stand) -> dict[str, complex]:
    emfs = dict(zip("ABC", radial.balanced(stand.volts, stand.plate.rotation), strict=True))
    quantities = stand.equipment.quantities.items()
    return {
        label: emfs[label[-1]] for label, kind in quantities if kind == "V" and label[-1] in emfs
    }


class Impedances:
    """Before the fault every voltage is nominal, and no current flows."""

    def __init__(self, test: Test, stand: Stand, prefault_s: float, fault_s: float) -> None:
        self._test, self._stand = test, stand
        self._prefault_s, self._fault_s = max(prefault_s, SETTLING_S), fault_s
        self._moves = [Move(0, stand.breaker(name), False) for name in test.open]

    def shot(self, angle_deg: float | None, magnitude_ohm: float | None = None) -> Shot:
        """`magnitude_ohm` replaces that of the first point."""
        stand, plate = self._stand, self._stand.plate
        with within("impedance"):
            healthy = _healthy(stand)
        emfs = radial.balanced(stand.volts, plate.rotation)
        phasors, offset_ohm, offsets_s = dict(healthy), {}, []
        for n, point in enumerate(self._test.impedance):
            with within("impedance", n):
                currents, voltages = channels_at(stand, point.at)
                source_ohm = plate.z1_ohm if point.source_ohm is None else point.source_ohm
                if abs(source_ohm) < _LEAST_OHM or min(source_ohm.real, source_ohm.imag) < 0:
                    raise Mistake("give a source's ohms, such as 2+20j", "source_ohm")
                z0_ohm = plate.z0_ohm if point.z0_ohm is None else point.z0_ohm
                if z0_ohm.real < 0 or z0_ohm.imag < _LEAST_OHM:
                    raise Mistake("give the whole line's ohms, such as 20+170j", "z0_ohm")
            ohm, k0 = point.ohm, (z0_ohm - plate.z1_ohm) / (3 * plate.z1_ohm)
            if magnitude_ohm is not None and n == 0:
                ohm *= magnitude_ohm / abs(ohm)
            seen = radial.faulted(point.type, ohm, source_ohm, k0, emfs, stand.hz)
            phasors |= zip(currents + voltages, seen.amperes + seen.volts, strict=True)
            for voltage, current in zip(voltages, currents, strict=True):
                offset_ohm[voltage] = current, seen.offset_ohm
            offsets_s.append(seen.offset_s)
        zero_s = self._prefault_s + shift_s(angle_deg, 360 * stand.hz * self._prefault_s, stand.hz)
        segments = [
            Segment(zero_s, healthy, stand.hz),
            Segment(self._fault_s, phasors, stand.hz, offsets_s[0], offset_ohm),
        ]
        return Shot(partial(Phasors, segments, self._moves), zero_s, zero_s + self._fault_s, zero_s)


def swing_shot(test: Test, swing: Swing, stand: Stand, prefault_s: float) -> Shot:
    """One turn, unless the test gives its seconds."""
    seconds = test.seconds or 1 / swing.slip_hz
    with within("swing"):
        healthy, (currents, voltages) = _healthy(stand), channels_at(stand, swing.at)
        if abs(swing.behind_ohm + swing.ahead_ohm) < _LEAST_OHM:
            raise Mistake("the sources need an impedance between them; give more ohms")
        if seconds > _LONGEST_SWING_S:
            raise Mistake(f"it lasts more than {_LONGEST_SWING_S} s; give fewer seconds")

    def segment(length_s: float, time_s: float) -> Segment:
        angle_deg = swing.from_deg + 360 * swing.slip_hz * time_s
        v, i = radial.swinging(angle_deg, swing.behind_ohm, swing.ahead_ohm, stand.volts)
        sets = [its for phasor in (i, v) for its in radial.balanced(phasor, stand.plate.rotation)]
        return Segment(
            length_s, healthy | dict(zip(currents + voltages, sets, strict=True)), stand.hz
        )

    zero_s, steps = max(prefault_s, SETTLING_S), range(round(seconds / _SWING_STEP_S))
    segments = [segment(zero_s, 0), *(segment(_SWING_STEP_S, n * _SWING_STEP_S) for n in steps)]
    moves = [Move(0, stand.breaker(name), False) for name in test.open]
    return Shot(partial(Phasors, segments, moves), zero_s, zero_s + seconds, zero_s)
