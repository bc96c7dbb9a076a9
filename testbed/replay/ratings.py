"""A station's ratings, as far as a record shows them."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from records.phase_sets import PhaseSet, phase_sets
from records.record import Record
from records.units import meaning_of
from testbed.replay.binding import choose, table_of
from testbed.replay.prefault import rotation_hz
from testbed.waveforms import Trace, resample

_USUAL_KV = (
    0.4, 0.48, 0.6, 0.69, 3.3, 4.16, 6, 6.6, 10, 11, 12.47, 13.8, 15, 20, 22, 25, 33, 34.5, 46, 66,
    69, 110, 115, 132, 138, 150, 161, 220, 230, 275, 330, 345, 380, 400, 500, 750, 765, 1000,
)  # fmt: skip
# A network runs a little above its nominal voltage.
_USUAL_PU, _SERVICE_PU = 1.03, (0.85, 1.15)
_RATED_SECONDARY_V = (100, 110, 115, 120)
_FULL = 0.5
_RATE_HZ, _PER_CYCLE, _MOST_S = 3000, 60, 5
_LEAST_PRIMARY_A, _SECONDARY_V = 10, 130


def ratings(record: Record) -> Iterator[tuple[str, Any, str]]:
    """Each is an option of `vied new`, its value, and where the record shows it."""
    sets = phase_sets(record)
    currents = choose(record, sets, "I")
    voltages = choose(record, sets, "V", currents.best.name if currents else "")
    either = voltages or currents
    hz, rms = _measured(record, either.best) if either else (0, 0)
    if 45 < abs(hz) < 65:
        yield "frequency", 50 if abs(hz) < 55 else 60, f"the waveforms run at {abs(hz):.1f} Hz"
        yield "rotation", "ABC" if hz > 0 else "ACB", "the order of their phases"
    elif 45 < record.frequency_hz < 65:
        yield "frequency", 50 if record.frequency_hz < 55 else 60, "its header says so"
    if voltages and rms > _SECONDARY_V:
        measured_kv, rated_kv = rms * math.sqrt(3) / 1e3, _rating(record, voltages.best) / 1e3
        # A VT is rated between phases or to earth, and some recorders count it in kilovolts.
        stated = (rated_kv * a * b for a in (1, math.sqrt(3)) for b in (1, 1e3))
        fitting = [kv for kv in stated if _is_in_service(measured_kv, kv)]
        ratio = record.analogs[voltages.best.places[0]].ratio
        if ratio[0] > ratio[1] == 1 and not fitting:
            # A bare ratio, such as 1100:1, leaves out the secondary's rating.
            stated = (kv for kv in _USUAL_KV if round(kv * 1e3 / ratio[0]) in _RATED_SECONDARY_V)
            fitting = [kv for kv in stated if _is_in_service(measured_kv, kv)]
            fitting.sort(key=lambda kv: abs(measured_kv / _USUAL_PU - kv))
        near_kv = fitting[0] if fitting else measured_kv / _USUAL_PU
        kv = min(_USUAL_KV, key=lambda usual: abs(math.log(usual / near_kv)))
        kv = kv if abs(kv / near_kv - 1) < (0.01 if fitting else 0.1) else float(f"{near_kv:.3g}")
        yield "kv", kv, f"channels {voltages.best} are at {measured_kv:.4g} kV"
    if currents and _LEAST_PRIMARY_A <= (rated_a := _rating(record, currents.best)) <= 1e5:
        yield "rated_current", rated_a, f"the CT of channels {currents.best}"


def _is_in_service(measured_kv: float, rated_kv: float) -> bool:
    return _SERVICE_PU[0] < measured_kv / rated_kv < _SERVICE_PU[1]


def _rating(record: Record, three: PhaseSet) -> float:
    """The transformer's primary, in amperes or volts."""
    channel = record.analogs[three.places[0]]
    prefix = meaning_of(channel).factor / channel.to_primary
    primary = channel.ratio[0]
    return (
        primary * prefix if primary < _LEAST_PRIMARY_A and channel.ratio[1] != primary else primary
    )


def _measured(record: Record, three: PhaseSet) -> tuple[float, float]:
    """The signed frequency and the RMS value of the first balanced stretch at full strength."""
    table = table_of(record, three)
    times_s = record.times_s[: table.shape[1]]
    count = int(min(times_s[-1], _MOST_S) * _RATE_HZ) // (2 * _PER_CYCLE) * 2 * _PER_CYCLE
    if not count:
        return 0, 0
    rows = np.array([resample(Trace(times_s, its), 0, count, _RATE_HZ, 50) for its in table])
    windows = np.split(rows, count // (2 * _PER_CYCLE), axis=1)
    found = [(hz, float(its.std())) for its in windows if (hz := rotation_hz(its, _RATE_HZ))]
    if three.quantity == "I":
        return next(iter(found), (0, 0))
    # A line that is closed onto a fault is never balanced, but shows its voltage in one phase.
    largest = np.array([np.nan_to_num(its).std(axis=1).max() for its in windows])
    live = float(np.median(largest[largest >= _FULL * largest.max()]))
    return next(((hz, rms) for hz, rms in found if rms > _FULL * live), (0, live))
