"""Warnings for a record that does not fit the station, judged by its prefault."""

import math
from collections.abc import Iterator
from typing import cast

import numpy as np

from compiled.struct import Complexes
from logic.nameplate import Rotation, Topology
from logic.system import LINE, SystemSettings, base_volts
from testbed.equipment.devices import Equipment
from testbed.replay.prefault import TO_SEQUENCES, Prefault, prefaults
from testbed.waveforms import Waveforms

_PLAUSIBLE_PU, _PHASE_TO_PHASE_PU = (0.6, 1.5), (0.88 * math.sqrt(3), 1.15 * math.sqrt(3))
_FREQUENCY_TOLERANCE = 0.11
# A healthy network's voltage has under 2% of negative sequence, and stays above 0.85 pu.
_UNBALANCED, _SAGGED_PU, _DEAD_SHARE = 0.08, 0.85, 0.1
_VOLTAGE_STEP, _CURRENT_STEP_PU = 0.1, 0.3
_LOADED_PU, _LIGHT_PU, _FAULT_PU, _OVERLOAD_PU = 0.03, 0.1, 2.0, 20.0
# A 5 A secondary at full load, and in the heaviest fault.
_SECONDARY_LOAD_A, _SECONDARY_FAULT_A = 6.0, 250.0
# What flows into a healthy zone flows out; a tapped load or the losses take less than this.
_THROUGH_PU, _MISMATCH = 0.05, 0.35
# Of a phase's value: what an unconnected channel picks up, or two copies of one differ by.
_NOISE_SHARE = 0.01


def doubts(waveforms: Waveforms, equipment: Equipment) -> Iterator[str]:
    """At most one for each set, since one mistake shows in several ways."""
    system, needed = equipment.system, {label[:-1] for label in equipment.needed}
    sets = {g: its for g, its in prefaults(waveforms, system.frequency_hz).items() if g in needed}
    if sets and not any(its.is_waveform for its in sets.values()):
        yield (
            f"{', '.join(sets)}: nothing there runs at {system.frequency_hz} Hz; check --map, the "
            "sample rate and the unit of the time stamps"
        )
        return
    wiring = {g: said for g, its in sets.items() if (said := _wiring(g, its, system))}
    yield from wiring.values()
    sound = {group: its for group, its in sets.items() if group not in wiring}
    if unhealthy := [g for g, its in sound.items() if _is_disturbed(g, its, sets, system)]:
        yield (
            f"has no healthy prefault: {unhealthy[0]} is unbalanced, low or changing in the first "
            "two cycles, which the fast functions and the locator need; give a record that "
            "starts earlier"
        )
    sizes = {
        group: _voltage(group, its, system)
        if group.endswith("V")
        else _current(group, sets, equipment, group + "A" in waveforms.unscaled)
        for group, its in sound.items()
        if group not in unhealthy
    }
    yield from filter(None, sizes.values())
    if not (unhealthy or any(sizes.values()) or wiring):
        yield from _opposed(sets) or _balance(sets, equipment)
    yield from _no_current(sets, waveforms)


def _is_dead(its: Prefault) -> bool:
    return bool(its.rms.max() <= _DEAD_SHARE * its.highest or not its.is_waveform)


def _wiring(group: str, its: Prefault, system: SystemSettings) -> str:
    hz, is_current = system.frequency_hz, group.endswith("I")
    usual = np.median(its.rms)
    least = _LOADED_PU * system.rated_current_a if is_current else _DEAD_SHARE * its.highest
    if is_current and its.is_waveform and least < usual and its.peaks.min() < _NOISE_SHARE * usual:
        return (
            f"{group}{'ABC'[its.peaks.argmin()]} carries nothing throughout, though the other "
            "phases are loaded; unless its pole or CT was open, --map another channel"
        )
    if not (its.is_waveform and its.rms.min() > least):
        return ""
    if its.hz and abs(abs(its.hz) / hz - 1) > _FREQUENCY_TOLERANCE:
        remedy = "check the sample rate and the unit of the time stamps in the record"
        if 45 < abs(its.hz) < 65:
            remedy = f"use a station made with --frequency {50 if abs(its.hz) < 55 else 60}"
        return (
            ""
            if is_current
            else f"{group} runs at {abs(its.hz):.0f} Hz on a {hz} Hz system; {remedy}"
        )
    if its.hz and (its.hz < 0) != (system.rotation == Rotation.ACB):
        return (
            f"{group} does not rotate {system.rotation.name}, as if two phases were exchanged; "
            "correct --map, or if every set does so, --set system.rotation"
        )
    for n, letter in enumerate("ABC"):
        if _is_balanced(its.phasors * np.where(np.arange(3) == n, -1, 1)):
            return f"{group}{letter} looks reversed; correct it with --scale {group}{letter}=-1"
    alike = abs(its.phasors - np.roll(its.phasors, -1)) < _NOISE_SHARE * usual
    alike &= abs(its.peaks - np.roll(its.peaks, -1)) < _NOISE_SHARE * usual
    if alike.sum() == 1:
        n = int(alike.argmax())
        return f"{group}{'ABC'[n]} and {group}{'BCA'[n]} are one waveform; --map another channel"
    return ""


def _opposed(sets: dict[str, Prefault]) -> list[str]:
    """No line in step carries its load across a right angle."""
    near, far = sets.get("M_V"), sets.get("N_V")
    if not (near and far and near.hz and far.hz) or _is_dead(near) or _is_dead(far):
        return []
    apart_deg = abs(np.angle(np.vdot(far.phasors, near.phasors), deg=True))
    loaded = any(g[-1] == "I" and its.hz for g, its in sets.items())
    found = f"M_V and N_V start {apart_deg:.0f}° apart"
    remedy = "check their phases in --map, their polarity (--scale M_V=-1), or --far-offset"
    return [f"{found}; {remedy}"] if loaded and apart_deg > 90 else []


def _no_current(sets: dict[str, Prefault], waveforms: Waveforms) -> Iterator[str]:
    currents = [group for group in sets if group[-1] == "I"]
    voltages = [its for group, its in sets.items() if group[-1] == "V" and not _is_dead(its)]
    was_open = any(not its.closed.all() for its in waveforms.positions.values())
    if was_open or not currents or any(sets[group].is_waveform for group in currents):
        return
    if any(its.lowest < _SAGGED_PU * its.rms.min() for its in voltages):
        yield (
            f"{', '.join(currents)}: no current flows, even when the voltage falls; unless the "
            "line was open, --map the channels of its CTs"
        )


def _is_balanced(phasors: Complexes) -> bool:
    *others, largest = sorted(abs(TO_SEQUENCES @ phasors))
    return bool(max(others) < 0.15 * largest and abs(phasors.sum()) < largest)


def _is_disturbed(
    group: str, its: Prefault, sets: dict[str, Prefault], system: SystemSettings
) -> bool:
    change = abs(its.next_rms - its.rms).max()
    if group.endswith("I"):
        return bool(change > max(_CURRENT_STEP_PU * system.rated_current_a, 0.2 * its.rms.max()))
    if _is_dead(its):
        return False
    zero, *turning = its.sequences
    fed = max(
        (i.rms.max() for g, i in sets.items() if g[0] == group[0] and g[-1] == "I"), default=0
    )
    is_low = max(turning) < _SAGGED_PU * base_volts(system)
    return bool(
        max(min(turning), zero / 3) > _UNBALANCED * max(turning)
        or change > _VOLTAGE_STEP * its.rms.max()
        or (is_low and fed > _FAULT_PU * system.rated_current_a)
        or (is_low and its.highest > max(_SAGGED_PU * base_volts(system), 2 * max(turning)))
    )


def _voltage(group: str, its: Prefault, system: SystemSettings) -> str:
    per_unit = its.sequences.max() / base_volts(system)
    if _is_dead(its) or _PLAUSIBLE_PU[0] < per_unit < _PLAUSIBLE_PU[1]:
        return ""
    kv = system.nominal_kv
    found = f"{group} starts at {per_unit * kv:.4g} kV on a {kv:g} kV system"
    if _PHASE_TO_PHASE_PU[0] < per_unit < _PHASE_TO_PHASE_PU[1]:
        return (
            f"{found}, 1.73 times too high: these may be phase-to-phase voltages, and the relay "
            "needs them phase to earth; --map those, or else check the ratio and --kv"
        )
    return f"{found}; if the record's ratio is wrong, correct it with --scale {group}=FACTOR"


def _current(group: str, sets: dict[str, Prefault], equipment: Equipment, is_unscaled: bool) -> str:
    """`is_unscaled` if the record does not state that its values are primary."""
    its, rated_a = sets[group], equipment.system.rated_current_a
    load_a = abs(its.phasors).max()
    is_small = its.is_waveform and load_a < _SECONDARY_LOAD_A and its.highest < _SECONDARY_FAULT_A
    if is_small and not is_unscaled:
        # An idle line carries as little: its charging current, and an inrush when it is closed.
        charging_a = equipment.relays[0].sheets[0].get(LINE, {}).get("charging_current_a", 0)
        is_load = its.hz and not 0.3 * load_a < cast(float, charging_a) < 4 * load_a
        voltages = (v for g, v in sets.items() if g[0] == group[0] and g[-1] == "V")
        is_fault = any(v.lowest < _SAGGED_PU * v.rms.min() for v in voltages if not _is_dead(v))
        is_small = bool(is_load or is_fault) and its.highest < _LIGHT_PU * rated_a
    if is_small:
        return (
            f"{group} carries {load_a:.2g} A at first and at most {its.highest:.3g} A, which look "
            "like secondary amperes; if the record's ratio is wrong, correct it with "
            f"--scale {group}=RATIO, such as {group}=1200/5"
        )
    if its.hz and load_a > _OVERLOAD_PU * rated_a:
        return (
            f"{group} starts at {load_a:.0f} A, where {rated_a:g} A is rated; if the record's "
            f"ratio or unit is wrong, correct it with --scale {group}=FACTOR"
        )
    return ""


def _balance(sets: dict[str, Prefault], equipment: Equipment) -> Iterator[str]:
    """By active currents, which a line's charging current leaves alone."""
    system, relay = equipment.system, equipment.relays[0]
    turn = 2 if system.rotation == Rotation.ACB else 1
    positive = {group: (TO_SEQUENCES @ its.phasors)[turn] for group, its in sets.items()}
    voltages = {g[0]: v for g, v in positive.items() if g[-1] == "V" and not _is_dead(sets[g])}
    currents = list(dict.fromkeys(label[:-1] for label in equipment.needed if label[-2] == "I"))
    zones = [[g for g in currents if g[1:] == own[1:]] for own in currents if own[0] == "M"]
    for zone in [currents] if relay.topology == Topology.BUS else zones:
        if not voltages or len(zone) < 2 or not all(group in positive for group in zone):
            continue
        references = [voltages.get(group[0], next(iter(voltages.values()))) for group in zone]
        active = np.array(
            [(positive[g] / v * abs(v)).real for g, v in zip(zone, references, strict=True)]
        )
        most = abs(active).max()
        if most > _THROUGH_PU * system.rated_current_a and abs(active.sum()) > _MISMATCH * most:
            flows = ", ".join(f"{g} {a:.0f} A" for g, a in zip(zone, active, strict=True))
            found = f"the load into the zone does not sum to zero before the fault ({flows})"
            left = abs(active.sum() - 2 * active)[::-1]
            if left.min() < _MISMATCH * most:
                group = zone[::-1][int((left < _MISMATCH * most).argmax())]
                yield f"{found}; one polarity looks reversed: if {group}'s, add --scale {group}=-1"
            else:
                yield f"{found}; check each set's phases in --map, and its ratio with --scale"
