"""The settings that describe the power system rather than a protection function."""

import math
from collections.abc import Mapping

from logic.function import Function
from logic.nameplate import End, Nameplate, Rotation
from logic.settings import Settings, Value, setting


class SystemSettings(Settings):
    frequency_hz: int = setting(60, "HzRtg", "Nominal frequency: 50 or 60", 50, 60)
    nominal_kv: float = setting(230.0, "VNom", "Nominal voltage, phase to phase", 0.1, 1500)
    rated_current_a: float = setting(1004.0, "ANom", "The current that is 1 pu", 1, 100_000)
    rotation: Rotation = setting(Rotation.ABC, "PhRot", "Phase rotation")
    end: End = setting(End.M, "LinEnd", "This relay's end: m at the plant, n at the grid")


def base_volts(system: SystemSettings) -> float:
    return system.nominal_kv * 1e3 / math.sqrt(3)


def base_ohms(system: SystemSettings) -> float:
    return base_volts(system) / system.rated_current_a


def _derive_system(plate: Nameplate, end: End) -> Mapping[str, Value]:
    return {
        "frequency_hz": plate.frequency_hz,
        "nominal_kv": plate.kv,
        "rated_current_a": plate.rated_current_a,
        "rotation": plate.rotation,
        "end": end,
    }


class LineSettings(Settings):
    length_km: float = setting(200.0, "LinLenkm", "Length", 0.01, 2000)
    r1_ohm: float = setting(4.0, "RPs", "Positive-sequence resistance", 0, 2000)
    x1_ohm: float = setting(56.0, "XPs", "Positive-sequence reactance", 0.001, 2000)
    r0_ohm: float = setting(21.2, "RZer", "Zero-sequence resistance", 0, 6000)
    x0_ohm: float = setting(168.0, "XZer", "Zero-sequence reactance", 0.001, 6000)
    charging_current_a: float = setting(110.0, "ChrgA", "Charging current of a phase", 0, 10_000)


def _derive_line(plate: Nameplate, end: End) -> Mapping[str, Value]:
    return {
        "length_km": plate.length_km,
        "r1_ohm": plate.z1_ohm.real,
        "x1_ohm": plate.z1_ohm.imag,
        "r0_ohm": plate.z0_ohm.real,
        "x0_ohm": plate.z0_ohm.imag,
        "charging_current_a": plate.charging_current_a,
    }


class StreamSettings(Settings):
    wait_ms: float = setting(3.0, "WaitTmms", "How long one local stream waits for another", 0, 20)
    channel_delay_ms: float = setting(
        12.0, "ChDlTmms", "How long a differential waits for the far end's samples", 0, 30
    )
    timeout_ms: int = setting(100, "SilTmms", "Silence after which a stream is lost", 20, 5000)


SYSTEM = Function(
    "system", "Ratings", "SYS", "GAPC", SystemSettings, derive=_derive_system, is_essential=True
)
LINE = Function(
    "line",
    "The whole protected line",
    "",
    "ZLIN",
    LineSettings,
    derive=_derive_line,
    is_essential=True,
)
STREAMS = Function("streams", "Sampled-value timing", "SV", "GAPC", StreamSettings)
