"""The data that every setting is derived from."""

import math
from dataclasses import dataclass
from enum import IntEnum, StrEnum
from typing import NamedTuple

# A typical overhead line, for data that are left out.
_R1_OHM_PER_KM, _X1_OHM_PER_KM = 0.04, 0.4
_R0_OVER_R1, _X0_OVER_X1 = 5.0, 3.0
_MUTUAL_OVER_Z0 = 0.55
_CAPACITANCE_F_PER_KM = 9e-9


class Topology(StrEnum):
    LINE = "line"
    PARALLEL = "parallel"
    BUS = "bus"


LINES = frozenset({Topology.LINE, Topology.PARALLEL})
DOUBLE_CIRCUIT, BUSES = frozenset({Topology.PARALLEL}), frozenset({Topology.BUS})
MIN_FEEDERS, MAX_FEEDERS = 2, 64


class End(IntEnum):
    """M is the plant's end of a line, N the grid's."""

    M = 0
    N = 1


class Rotation(IntEnum):
    ABC = 0
    ACB = 1


class Source(IntEnum):
    SYNCHRONOUS = 0
    INVERTER = 1


@dataclass(frozen=True)
class Nameplate:
    """Impedances and charging current are of the whole line, in primary units."""

    topology: Topology
    frequency_hz: int
    kv: float
    rated_current_a: float
    rotation: Rotation
    length_km: float
    z1_ohm: complex
    z0_ohm: complex
    charging_current_a: float
    source_m: Source
    z0m_ohm: complex
    ct_ratings_a: tuple[float, ...]  # one for each feeder of a bus
    single_pole: bool = False
    reclose: bool = False

    @classmethod
    def estimated(
        cls,
        topology: Topology = Topology.LINE,
        frequency_hz: int = 60,
        kv: float = 230,
        rated_current_a: float = 1004,
        rotation: Rotation = Rotation.ABC,
        length_km: float = 200,
        z1_ohm: complex | None = None,
        z0_ohm: complex | None = None,
        charging_current_a: float | None = None,
        source_m: Source = Source.INVERTER,
        z0m_ohm: complex | None = None,
        feeders: int = 3,
        ct_ratings_a: tuple[float, ...] = (),
        single_pole: bool = False,
        reclose: bool = False,
    ) -> "Nameplate":
        """With typical values in place of the line data that are left out."""
        if z1_ohm is None:
            z1_ohm = complex(_R1_OHM_PER_KM, _X1_OHM_PER_KM) * length_km
        if z0_ohm is None:
            z0_ohm = complex(_R0_OVER_R1 * z1_ohm.real, _X0_OVER_X1 * z1_ohm.imag)
        if z0m_ohm is None:
            z0m_ohm = _MUTUAL_OVER_Z0 * z0_ohm
        if charging_current_a is None:
            susceptance_s = 2 * math.pi * frequency_hz * _CAPACITANCE_F_PER_KM * length_km
            charging_current_a = susceptance_s * kv * 1e3 / math.sqrt(3)
        return cls(
            topology, frequency_hz, kv, rated_current_a, rotation, length_km, z1_ohm, z0_ohm,
            charging_current_a, source_m, z0m_ohm if topology == Topology.PARALLEL else 0j,
            ct_ratings_a or (rated_current_a,) * feeders,
            single_pole and topology != Topology.BUS, reclose and topology != Topology.BUS,
        )  # fmt: skip

    @property
    def circuits(self) -> int:
        """A bus's circuits are its feeders."""
        return {Topology.LINE: 1, Topology.PARALLEL: 2}.get(self.topology, len(self.ct_ratings_a))

    @property
    def is_terminal(self) -> bool:
        """Whether a line's relays do more than trip three poles once."""
        return self.single_pole or self.reclose

    @property
    def charging_pu(self) -> float:
        return self.charging_current_a / self.rated_current_a

    @property
    def base_ohm(self) -> float:
        return self.kv * 1e3 / math.sqrt(3) / self.rated_current_a

    @property
    def summary(self) -> str:
        ratings = f"{self.kv:g} kV, {self.frequency_hz} Hz, {self.rated_current_a:g} A"
        if self.topology == Topology.BUS:
            return f"{ratings}; {self.circuits} feeders"
        mutual = f", Z0m {self.z0m_ohm:.4g} ohm" if self.z0m_ohm else ""
        return (
            f"{ratings}; {self.length_km:g} km with Z1 {self.z1_ohm:.4g} ohm, Z0 {self.z0_ohm:.4g} "
            f"ohm{mutual} and {self.charging_current_a:.4g} A of charging current"
            + "; single-pole tripping" * self.single_pole
            + "; reclosing" * self.reclose
        )


class Site(NamedTuple):
    """One circuit at one end."""

    plate: Nameplate
    end: End = End.M
    circuit: int = 1

    @property
    def name(self) -> str:
        """What its currents, merging unit and breaker are named after: M, N2 or F3."""
        if self.plate.topology == Topology.BUS:
            return f"F{self.circuit}"
        return self.end.name + (str(self.circuit) if self.plate.circuits > 1 else "")

    @property
    def breaker(self) -> str:
        return f"{self.name}_CB"

    @property
    def is_behind_inverter(self) -> bool:
        return self.end == End.M and self.plate.source_m == Source.INVERTER

    @property
    def above_charging_pu(self) -> float:
        """Energising draws up to 1.45 times the charging current in its first cycles."""
        return 1.8 * self.plate.charging_pu
