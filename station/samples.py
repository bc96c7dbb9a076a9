"""A relay's samples as the station reads them, and the measurements made from them."""

import cmath
import math
from typing import Any

import numpy as np

from compiled.struct import Floats
from ied import names
from ied.assembly import buffered_inputs
from ied.config import RelayConfig
from ied.live.shared_memory import SharedMemory
from logic.bay import Stage
from logic.nameplate import Rotation
from logic.system import SYSTEM, SystemSettings, base_volts, phase_letters

_CYCLES, _LEAST_VOLTAGE_PU = 4, 0.2


class SampleReader:
    """`sites` are the relay's own circuits or feeders."""

    def __init__(self, config: RelayConfig, shared: SharedMemory) -> None:
        self._shared, self._rate_hz = shared, config.rate_hz
        self.system = system = SystemSettings(**config.sheets[0][SYSTEM])
        self.per_cycle = config.rate_hz // config.frequency_hz
        self.sites = names.sites(config.topology, system.end, config.circuits)
        buffered, letters = buffered_inputs(config), phase_letters(system)
        self._columns: dict[str, tuple[int, Stage, float]] = {}
        for its in names.every_analog_input(self.sites):
            if (group := its.address[:-1]) in buffered:
                column = len(letters) * list(buffered).index(group) + letters.index(its.address[-1])
                base = system.rated_current_a if its.quantity == "I" else base_volts(system)
                self._columns.setdefault(its.label, (column, buffered[group], base))

    @property
    def newest(self) -> int:
        return int(self._shared.marks[-1, Stage.LOCAL])

    def samples(self, first: int, count: int) -> dict[str, Floats]:
        """Primary values by label; NaN where there are none, or none any more."""
        numbers = np.arange(first, first + count)
        rows = numbers % len(self._shared.values)
        values = self._shared.values[rows].astype(np.float64)
        present = self._shared.marks[rows] == numbers[:, None]
        return {
            label: np.where(present[:, stage], values[:, column] * base, np.nan)
            for label, (column, stage, base) in self._columns.items()
        }

    def recent(self) -> dict[str, Floats]:
        """The last few whole cycles that the far end's samples have reached too."""
        end = (self.newest // self.per_cycle - 1) * self.per_cycle
        return self.samples(end - _CYCLES * self.per_cycle, _CYCLES * self.per_cycle)

    def measurements(self, recent: dict[str, Floats]) -> dict[str, Any]:
        """RMS values, with angles counted from the first voltage. What is unknown is None."""
        voltages = [names.channel_label(self.sites[0], "V", letter) for letter in "ABC"]
        hz = self._frequency([recent.get(label) for label in voltages])
        angles = (
            2
            * math.pi
            * (hz or self.system.frequency_hz)
            / self._rate_hz
            * np.arange(-self.per_cycle, 0)
        )
        fit = np.linalg.pinv(np.array([np.cos(angles), -np.sin(angles)]).T) / math.sqrt(2)
        phasors = {
            label: complex(*fit @ values[-self.per_cycle :]) for label, values in recent.items()
        }
        phasors = {label: its for label, its in phasors.items() if cmath.isfinite(its)}
        reference = cmath.phase(phasors.get(voltages[0], 1))
        found: dict[str, Any] = {
            "hz": hz and round(hz, 3),
            "phasors": dict.fromkeys(recent),
            "power": {},
        }
        for label, its in phasors.items():
            degrees = math.degrees(cmath.phase(its * cmath.rect(1, -reference)))
            found["phasors"][label] = {"rms": round(abs(its), 1), "deg": round(degrees, 1)}
        for site in self.sites:
            pairs = zip(voltages, (f"{site.name}_I{letter}" for letter in "ABC"), strict=True)
            mva = (
                sum(
                    phasors.get(v, math.nan) * phasors.get(i, math.nan).conjugate()
                    for v, i in pairs
                )
                / 1e6
            )
            found["power"][site.name] = (
                {"mw": round(mva.real, 2), "mvar": round(mva.imag, 2)}
                if cmath.isfinite(mva)
                else None
            )
        return found

    def _frequency(self, phases: list[Floats | None]) -> float | None:
        if any(values is None for values in phases):
            return None
        vector = np.exp(2j * np.pi / 3 * np.arange(3)) @ np.array(phases) * math.sqrt(2) / 3
        if not np.abs(vector).min() > _LEAST_VOLTAGE_PU * base_volts(self.system):
            return None
        slope = np.polyfit(np.arange(len(vector)), np.unwrap(np.angle(vector)), 1)[0]
        return float(
            slope
            * self._rate_hz
            / (2 * math.pi)
            * (-1 if self.system.rotation == Rotation.ACB else 1)
        )
