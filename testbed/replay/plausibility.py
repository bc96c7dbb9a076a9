"""Warnings for a record that does not fit the station: a wrong ratio, frequency or rotation."""

import math
from collections.abc import Iterator

import numpy as np

from logic.nameplate import Rotation
from logic.system import SystemSettings, base_volts
from testbed.waveforms import Waveforms, resample

_CYCLES = 2
_PLAUSIBLE_PU = (0.6, 1.5)
_FREQUENCY_TOLERANCE = 0.11
_BALANCED = 0.2


def doubts(waveforms: Waveforms, system: SystemSettings, rate_hz: int) -> Iterator[str]:
    """Judged on the first two cycles of each balanced set of voltages."""
    hz = system.frequency_hz
    for group in (label[:-1] for label in waveforms.traces if label.endswith("_VA")):
        traces = [waveforms.traces.get(group + letter) for letter in "ABC"]
        phases = [resample(t, 1, _CYCLES * rate_hz // hz, rate_hz, hz) for t in traces if t]
        if len(phases) < len(traces):
            continue
        # The space vector turns once a cycle, forward for ABC, with a length of √2 V.
        vector = np.exp(2j * np.pi / 3 * np.arange(3)) @ np.array(phases) * (2 / 3)
        length = np.abs(vector)
        if not length.std() < _BALANCED * length.mean():
            continue
        turned = np.angle(vector[1:] * vector[:-1].conj()).mean() * rate_hz / (2 * math.pi)
        per_unit = length.mean() / math.sqrt(2) / base_volts(system)
        if not _PLAUSIBLE_PU[0] < per_unit < _PLAUSIBLE_PU[1]:
            yield (
                f"{group} starts at {per_unit * system.nominal_kv:.4g} kV on a "
                f"{system.nominal_kv:g} kV system; if the record's ratio is wrong, "
                f"correct it with --scale {group}=FACTOR"
            )
        if abs(abs(turned) / hz - 1) > _FREQUENCY_TOLERANCE:
            yield (
                f"{group} runs at {abs(turned):.0f} Hz on a {hz} Hz system; "
                f"use a station made with --frequency {abs(turned):.0f}"
            )
        if (turned < 0) != (system.rotation == Rotation.ACB):
            yield (
                f"{group} does not rotate {system.rotation.name}; "
                "correct --map, or --set system.rotation"
            )
