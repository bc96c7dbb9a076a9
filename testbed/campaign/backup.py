"""Judging the delayed distance zones, by the loop impedances in the waveforms and the settings.

This has phasors of its own and reads nothing of a relay but its settings. Between clearly inside
and clearly outside lies a band in which a zone is allowed but not due: real relays differ there.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from compiled.struct import Bools, Complexes, Floats
from ied import names
from ied.events import Event
from logic.function import Mode
from logic.nameplate import Site
from testbed.campaign.scoreboard import Verdict
from testbed.equipment.closed_loop import Run
from testbed.grid.scenario import Fault, Study, sites_of

_ALLOWED_REACH = 1.15
_DUE_RADIUS = 0.8  # of the mho's: along the line, from 10% to 90% of the reach
_DUE_ANGLE_DEG = 40.0  # a smaller one may be load, which a relay is right to keep out
_DUE_CURRENT_PU = 0.3
_NO_VOLTAGE = 0.2  # of the drop to the reach point: below this, a self-polarised mho is blind
# A zone cannot have begun to time sooner before this judge's window is full, nor end later.
_EARLY_CYCLES, _RESET_CYCLES, _LATE_CYCLES = 1.5, 1.5, 4.0

_A = np.exp(2j * np.pi / 3)
_LOOPS = ("AG", "BG", "CG", "AB", "BC", "CA")
_POSITIVE_SEQUENCE = np.outer(_A ** -np.arange(3), _A ** np.arange(3)) / 3


class Judgement(NamedTuple):
    """`verdicts` and `due` are by row of the scoreboard. `rightful` events are no false trips."""

    verdicts: dict[str, Verdict]
    due: dict[str, bool]
    rightful: list[Event]


def row_for(function: str) -> str:
    return f"{function} as back-up"


def judge(study: Study, run: Run, ends: str = "MN") -> Judgement:
    """A zone is due only in open loop, where no trip has shaped the waveforms."""
    found = Judgement({}, {}, [])
    operates = [event for event in run.events if event.kind == "operate"]
    for name, zones in _delayed_zones(study, run).items():
        is_false, times_s, began_s = False, [], min((f.at_s for f in study.faults), default=0.0)
        for zone in zones:
            about = {"function": name, "breaker": zone.view.site.breaker}
            own = [event for event in operates if about.items() <= event.details.items()]
            allowed = [event for event in own if zone.allows(event.time_ns / 1e9)]
            found.rightful.extend(allowed)
            is_false |= len(allowed) < len(own)
            if zone.view.site.end.name in ends and (by_s := zone.due_by_s()) is not None:
                first_s = own[0].time_ns / 1e9 if own else math.inf
                times_s.append(first_s - began_s if first_s <= by_s else math.inf)
        last_s = max(times_s, default=math.inf)
        found.verdicts[row_for(name)] = Verdict(is_false, last_s if last_s < math.inf else None)
        found.due[row_for(name)] = bool(times_s)
    moments = {(e.time_ns, e.details["breaker"]) for e in found.rightful}
    trips = (event for event in run.events if event.kind == "trip")
    found.rightful.extend([e for e in trips if (e.time_ns, e.details["breaker"]) in moments])
    return found


def _delayed_zones(study: Study, run: Run) -> dict[str, list["_Zone"]]:
    zones: dict[str, list[_Zone]] = {}
    for site in sites_of(study.network.nameplate) if study.network.protected else ():
        bay, view = run.bench.relays[site.end].logic.bays[site.circuit - 1], _View(study, run, site)
        for function in (its for its in bay.sheet if its.name.startswith("21-z")):
            settings = bay.settings(function)
            if settings.delay_ms and bay.mode(function) != Mode.OFF:
                zones.setdefault(function.name, []).append(_Zone(view, settings))
    return zones


class _View:
    """What the instruments of one breaker show: a column each half cycle, of the cycle before."""

    def __init__(self, study: Study, run: Run, site: Site) -> None:
        self.study, self.site, self._traces = study, site, run.waveforms.traces
        self.cycle_s = 1 / site.plate.frequency_hz

    def _phasors(self, site: Site, quantity: str) -> Complexes:
        traces = [self._traces[names.channel_label(site, quantity, letter)] for letter in "ABC"]
        half = round(self.cycle_s / 2 / traces[0].times_s[1])
        count = len(traces[0].values) // half * half
        turning = np.exp(-1j * np.pi * np.arange(count) / half) / (half * math.sqrt(2))
        halves = np.array([its.values[:count] * turning for its in traces]).reshape(3, -1, half)
        sums = halves.sum(2)
        return np.asarray(sums[:, 1:] + sums[:, :-1], complex)

    @cached_property
    def v(self) -> Complexes:
        return self._phasors(self.site, "V")

    @cached_property
    def i(self) -> Complexes:
        return self._phasors(self.site, "I")

    @cached_property
    def times_s(self) -> Floats:
        return np.asarray((np.arange(self.v.shape[1]) / 2 + 1) * self.cycle_s, float)

    @cached_property
    def drops(self) -> list[Complexes]:
        """Along the whole line, in each loop. On a double circuit: without the mutual, with it,
        and with the least that Z0 can seem, to which the earth loops are set."""
        plate = self.site.plate
        drop = plate.z1_ohm * self.i + (plate.z0_ohm - plate.z1_ohm) * self.i.mean(0)
        if not plate.z0m_ohm:
            return [_in_loops(drop)]
        other = self._phasors(self.site._replace(circuit=3 - self.site.circuit), "I")
        mutual = other.mean(0), -plate.z0m_ohm / plate.z0_ohm * self.i.mean(0)
        return [_in_loops(drop), *(_in_loops(drop + plate.z0m_ohm * its) for its in mutual)]

    def faults_towards(self, reverse: bool) -> Iterator[Fault]:
        """Those that can be reached from the relay by setting out in that direction."""
        network, line = self.study.network, self.study.network.protected
        assert line
        far, near = line.ends[1 - self.site.end], line.ends[self.site.end]
        start, barrier = (near, far) if reverse else (far, near)
        parts, buses = {start}, {start}
        for _ in network.buses:
            for name, ends in network.connections():
                if buses.intersection(ends):
                    parts |= {name, *ends} - {barrier}
                    buses |= set(ends) - {barrier}
        for fault in self.study.faults:
            part = self.study.part_of(fault)
            is_own = (part, fault.circuit) == (line.name, self.site.circuit)
            if not reverse if is_own else part in parts:
                yield fault

    def while_on(self, fault: Fault, lingers_cycles: float) -> Bools:
        until_s = fault.at_s + (fault.lasts_s or math.inf) + lingers_cycles * self.cycle_s
        return (fault.at_s <= self.times_s) & (self.times_s <= until_s)


def _in_loops(phases: Complexes) -> Complexes:
    return np.concatenate([phases, phases - np.roll(phases, -1, 0)])


def _positive_sequence(phases: Complexes) -> Complexes:
    return np.asarray(np.einsum("pq,qt->pt", _POSITIVE_SEQUENCE, phases))


class _Zone:
    def __init__(self, view: _View, settings: Any) -> None:
        self.view, self._settings, self._delay_s = view, settings, settings.delay_ms / 1e3
        self._reach = settings.reach_percent / 100 * (-1 if settings.reverse else 1)
        self._is_mho = settings.shape.name == "MHO"

    def allows(self, time_s: float) -> bool:
        """If it may have seen a fault, without a break, for the whole of its delay."""
        view = self.view
        from_s = time_s - self._delay_s + _EARLY_CYCLES * view.cycle_s
        until_s = max(time_s - _RESET_CYCLES * view.cycle_s, from_s + view.cycle_s / 2)
        timing = (from_s <= view.times_s) & (view.times_s <= until_s)
        return bool(from_s > view.cycle_s and self._may_see[timing].all())

    @cached_property
    def _may_see(self) -> Bools:
        """Any loop, under any of the usual polarisations, while a fault in its direction is on."""
        view, v = self.view, _in_loops(self.view.v)
        slip = np.exp(2j * np.pi * view.study.scenario.off_nominal_hz * view.times_s)
        references = v, _in_loops(_positive_sequence(view.v)), v[:, :1] * slip / slip[0]
        inside, faulted = np.zeros(v.shape, bool), np.zeros(len(view.times_s), bool)
        for drop in view.drops:
            reach = _ALLOWED_REACH * self._reach * drop
            inside |= abs(v) < _NO_VOLTAGE * abs(reach)
            for reference in references:
                inside |= ((reach - v) * reference.conj()).real > 0
            if not self._is_mho:
                width = _ALLOWED_REACH * self._settings.resistance_ohm / abs(view.site.plate.z1_ohm)
                inside |= abs(v) < abs(reach) + width * abs(drop)
        for fault in view.faults_towards(self._settings.reverse):
            faulted |= view.while_on(fault, _RESET_CYCLES)
        return np.asarray(inside.any(0) & faulted)

    def due_by_s(self) -> float | None:
        """By when it must have operated, if a lone fault stays clearly inside for long enough."""
        view, scenario = self.view, self.view.study.scenario
        needs_s = self._delay_s + _LATE_CYCLES * view.cycle_s
        misleading = scenario.fuse or scenario.open_ct or scenario.swing
        if scenario.closed_loop or misleading or len(faults := view.study.faults) != 1:
            return None
        (fault,) = faults
        if fault.at_s + needs_s > scenario.duration_s:
            return None
        if fault not in view.faults_towards(self._settings.reverse):
            return None
        inside = self._clearly_inside(fault) & view.while_on(fault, 0)
        count = math.ceil(needs_s / (view.cycle_s / 2)) + 1
        ends = np.flatnonzero(np.convolve(inside, np.ones(count))[: len(inside)] == count)
        return float(view.times_s[ends[0]]) if len(ends) else None

    def _clearly_inside(self, fault: Fault) -> Bools:
        """The fault's own loop, both self-polarised and polarised by the positive sequence."""
        view, plate, n = self.view, self.view.site.plate, _LOOPS.index(fault.type[:2])
        v, reference = _in_loops(view.v)[n], _in_loops(_positive_sequence(view.v))[n]
        phases = ["ABC".index(letter) for letter in _LOOPS[n].removesuffix("G")]
        inside = abs(view.i[phases]).min(0) > _DUE_CURRENT_PU * plate.rated_current_a
        for drop in view.drops:
            reach, current = self._reach * drop[n], np.sign(self._reach) * drop[n] / plate.z1_ohm
            inside &= abs(v - reach / 2) < _DUE_RADIUS * abs(reach) / 2
            inside &= (((1 + _DUE_RADIUS) / 2 * reach - v) * reference.conj()).real > 0
            inside &= np.angle(power := v * current.conj(), deg=True) > _DUE_ANGLE_DEG
            if not self._is_mho:
                beside = abs(power.real - power.imag * plate.z1_ohm.real / plate.z1_ohm.imag)
                inside &= beside < _DUE_RADIUS * self._settings.resistance_ohm * abs(current) ** 2
        return np.asarray(inside)
