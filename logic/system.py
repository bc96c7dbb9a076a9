"""The settings that describe the power system rather than a protection function."""

import math
from collections.abc import Mapping

from logic.function import EVERYWHERE, Function, Scope
from logic.nameplate import BUSES, End, Rotation, Site, Source
from logic.settings import Settings, Value, setting


class SystemSettings(Settings):
    frequency_hz: int = setting(60, "HzRtg", "Nominal frequency: 50 or 60", 50, 60)
    nominal_kv: float = setting(230.0, "VNom", "Nominal voltage, phase to phase", 0.1, 1500)
    rated_current_a: float = setting(1004.0, "ANom", "The current that is 1 pu", 1, 100_000)
    rotation: Rotation = setting(Rotation.ABC, "PhRot", "Phase rotation")
    end: End = setting(End.M, "LinEnd", "This relay's end: m at the plant, n at the grid")
    source: Source = setting(
        Source.INVERTER, "SrcTyp", "What feeds the line from behind this relay"
    )
    plant: Source = setting(Source.INVERTER, "PltTyp", "At end N: what feeds the line from end M")


def phase_letters(system: SystemSettings) -> str:
    """The logic always sees A, B, C rotation; on an ACB system its second phase is C."""
    return "ACB" if system.rotation == Rotation.ACB else "ABC"


def base_volts(system: SystemSettings) -> float:
    return system.nominal_kv * 1e3 / math.sqrt(3)


def base_ohms(system: SystemSettings) -> float:
    return base_volts(system) / system.rated_current_a


def _derive_system(site: Site) -> Mapping[str, Value]:
    return {
        "frequency_hz": site.plate.frequency_hz,
        "nominal_kv": site.plate.kv,
        "rated_current_a": site.plate.rated_current_a,
        "rotation": site.plate.rotation,
        "end": site.end,
        "source": Source.INVERTER if site.is_behind_inverter else Source.SYNCHRONOUS,
        "plant": site.plate.source_m,
    }


class LineSettings(Settings):
    length_km: float = setting(200.0, "LinLenkm", "Length", 0.01, 2000)
    r1_ohm: float = setting(4.0, "RPs", "Positive-sequence resistance", 0, 2000)
    x1_ohm: float = setting(56.0, "XPs", "Positive-sequence reactance", 0.001, 2000)
    r0_ohm: float = setting(21.2, "RZer", "Zero-sequence resistance", 0, 6000)
    x0_ohm: float = setting(168.0, "XZer", "Zero-sequence reactance", 0.001, 6000)
    r0m_ohm: float = setting(0.0, "RmZer", "Mutual resistance to a second circuit", 0, 6000)
    x0m_ohm: float = setting(0.0, "XmZer", "Mutual reactance to a second circuit", 0, 6000)
    charging_current_a: float = setting(110.0, "ChrgA", "Charging current of a phase", 0, 10_000)


def _derive_line(site: Site) -> Mapping[str, Value]:
    return {
        "length_km": site.plate.length_km,
        "r1_ohm": site.plate.z1_ohm.real,
        "x1_ohm": site.plate.z1_ohm.imag,
        "r0_ohm": site.plate.z0_ohm.real,
        "x0_ohm": site.plate.z0_ohm.imag,
        "r0m_ohm": site.plate.z0m_ohm.real,
        "x0m_ohm": site.plate.z0m_ohm.imag,
        "charging_current_a": site.plate.charging_current_a,
    }


class StreamSettings(Settings):
    wait_ms: float = setting(3.0, "WaitTmms", "How long one local stream waits for another", 0, 20)
    channel_delay_ms: float = setting(
        12.0, "ChDlTmms", "How long a differential waits for the far end's samples", 0, 30
    )
    timeout_ms: int = setting(100, "SilTmms", "Silence after which a stream is lost", 20, 5000)
    max_age_ms: int = setting(
        100, "MaxAgeTmms", "Frames that waited longer for a stalled relay are dropped", 10, 1000
    )


class FeederSettings(Settings):
    breaker: str = setting("CB", "CBNam", "The breaker's name in reports")
    ct_rating_a: float = setting(1000.0, "CTRtg", "Rated primary current of the CT", 1, 100_000)


def _derive_feeder(site: Site) -> Mapping[str, Value]:
    return {"breaker": site.breaker, "ct_rating_a": site.plate.ct_ratings_a[site.circuit - 1]}


SYSTEM = Function(
    "system", "Ratings", "SYS", "GAPC", SystemSettings,
    derive=_derive_system, topologies=EVERYWHERE, scope=Scope.RELAY, is_essential=True,
    is_fixed=True,
)  # fmt: skip
STREAMS = Function(
    "streams", "Sampled-value timing", "SV", "GAPC", StreamSettings,
    topologies=EVERYWHERE, scope=Scope.RELAY, is_fixed=True,
)  # fmt: skip
LINE = Function(
    "line",
    "The whole line",
    "",
    "ZLIN",
    LineSettings,
    derive=_derive_line,
    is_essential=True,
    is_fixed=True,
)
FEEDER = Function(
    "feeder", "One feeder of a bus", "FDR", "GAPC", FeederSettings,
    derive=_derive_feeder, topologies=BUSES, scope=Scope.FEEDER, is_essential=True,
    is_fixed=True,
)  # fmt: skip
