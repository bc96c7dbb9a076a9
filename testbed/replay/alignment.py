"""Putting the two ends' records of one fault on one time axis."""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from logic.system import LINE, LineSettings, base_volts
from records.record import RecordError
from testbed.equipment.devices import Equipment
from testbed.waveforms import Waveforms, resample

_PER_CYCLE = 160
_MIN_CHANGE_PU, _SHARE_OF_PEAK, _OVER_NOISE = 0.1, 0.25, 2.0
_MIN_LOAD_PU, _MIN_VOLTAGE_PU = 0.1, 0.5

# Inception is found to about a millisecond; a larger correction means that the model is wrong.
_MAX_CORRECTION_CYCLES = 0.2

Table = NDArray[np.float64]


def far_offset_s(
    near: Waveforms, far: Waveforms, equipment: Equipment, files: tuple[str, str]
) -> float:
    """When the far record starts, on the near record's axis.

    Inception gives it roughly. One sample of error is several degrees to a differential, so the
    prefault phasors, which the healthy line ties together, then give it finely.
    """
    hz = equipment.relays[0].frequency_hz
    tables = [_per_unit(waveforms, equipment) for waveforms in (near, far)]
    starts = [_inception(table, file) for table, file in zip(tables, files, strict=True)]
    (near_i, near_v), (far_i, far_v) = (
        [_prefault(table, start, quantity) for quantity in "IV"]
        for table, start in zip(tables, starts, strict=True)
    )
    system, line = equipment.system, LineSettings(**equipment.relays[0].sheets[0].get(LINE, {}))
    z1 = complex(line.r1_ohm, line.x1_ohm) * system.rated_current_a / base_volts(system)
    shunt = 1j * line.charging_current_a / system.rated_current_a
    angle = 0.0
    if min(abs(near_v), abs(far_v)) > _MIN_VOLTAGE_PU:
        angle = cmath.phase(far_v / (near_v - z1 * (near_i - shunt / 2 * near_v)))
    elif min(abs(near_i), abs(far_i)) > _MIN_LOAD_PU:
        angle = cmath.phase(far_i / (shunt * near_v - near_i))
    correction_cycles = angle / (2 * math.pi)
    if abs(correction_cycles) > _MAX_CORRECTION_CYCLES:
        correction_cycles = 0.0
    return ((starts[0] - starts[1]) / _PER_CYCLE + correction_cycles) / hz


def _per_unit(waveforms: Waveforms, equipment: Equipment) -> dict[str, Table]:
    system, quantities = equipment.system, equipment.quantities
    bases = {"I": system.rated_current_a, "V": base_volts(system)}
    rate_hz = _PER_CYCLE * system.frequency_hz
    count = int(waveforms.duration_s * rate_hz) + 1
    return {
        label: resample(trace, 0, count, rate_hz, system.frequency_hz) / bases[quantities[label]]
        for label, trace in waveforms.traces.items()
    }


def _inception(table: dict[str, Table], file: str) -> int:
    """The sample at which the waveforms stop repeating the cycle before."""
    rows = np.array(list(table.values()))
    change = np.nan_to_num(np.abs(rows[:, _PER_CYCLE:] - rows[:, :-_PER_CYCLE])).max(
        axis=0, initial=0
    )
    if change.max(initial=0) < _MIN_CHANGE_PU:
        raise RecordError(f"{file}: shows no fault to align the ends by; give --far-offset")
    first = int(np.argmax(change > max(_MIN_CHANGE_PU, _SHARE_OF_PEAK * change.max()) * 0.999))
    noise = change[max(first - 2 * _PER_CYCLE, 0) : max(first - _PER_CYCLE, 1)].max()
    recent = max(first - _PER_CYCLE, 0)
    above = change[recent : first + 1] > min(_OVER_NOISE * noise + 0.02, change[first] * 0.999)
    return recent + int(np.argmax(above)) + _PER_CYCLE


def _prefault(table: dict[str, Table], start: int, quantity: str) -> complex:
    """Phase A's phasor, over the cycle that ends a quarter before inception; 0 if there is none."""
    end = start - _PER_CYCLE // 4
    label = next((label for label in table if label.endswith(f"_{quantity}A")), None)
    if label is None or end < _PER_CYCLE:
        return 0j
    turning = np.exp(-2j * np.pi * np.arange(_PER_CYCLE) / _PER_CYCLE)
    phasor = np.sum(table[label][end - _PER_CYCLE : end] * turning) * math.sqrt(2) / _PER_CYCLE
    return complex(np.nan_to_num(phasor))
