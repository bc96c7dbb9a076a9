"""What a user's function sees of the present instant. Values are primary, in the order A, B, C."""

from collections.abc import Sequence
from typing import Annotated

from compiled.struct import Complexes, Floats, Struct
from logic.arithmetic import PHASES
from logic.nameplate import MAX_FEEDERS

Phasors = Annotated[Complexes, PHASES]
Samples = Annotated[Floats, PHASES]


class Feeder(Struct):
    """Every quantity of `Now` is laid out as this one, so that one kernel fills them all."""

    i: Phasors
    i_prefault: Phasors
    i_sample: Samples
    i0: complex
    i1: complex
    i2: complex


class Now(Struct):
    """Phasors are RMS, and turn with the samples. A prefault one is that of two cycles ago."""

    i: Phasors
    i_prefault: Phasors
    i_sample: Samples
    i0: complex
    i1: complex
    i2: complex

    v: Phasors
    v_prefault: Phasors
    v_sample: Samples
    v0: complex
    v1: complex
    v2: complex

    far_i: Phasors
    far_i_prefault: Phasors
    far_i_sample: Samples
    far_i0: complex
    far_i1: complex
    far_i2: complex

    far_v: Phasors
    far_v_prefault: Phasors
    far_v_sample: Samples
    far_v0: complex
    far_v1: complex
    far_v2: complex

    other_i: Phasors
    other_i_prefault: Phasors
    other_i_sample: Samples
    other_i0: complex
    other_i1: complex
    other_i2: complex

    frequency_hz: float
    samples_per_cycle: int
    sample_ms: float
    rated_current_a: float
    rated_voltage_v: float
    at_plant_end: bool

    z1_ohm: complex
    z0_ohm: complex
    z0m_ohm: complex
    length_km: float
    charging_current_a: float

    feeder_count: int
    feeders: Annotated[Sequence[Feeder], MAX_FEEDERS]


QUANTITIES = ("i", "v", "far_i", "far_v", "other_i")
# The input that each field is made from.
SOURCES = {
    quantity + field[1:]: quantity for quantity in QUANTITIES for field in Feeder.dtype.names or ()
} | {"feeders": "feeders", "feeder_count": "feeders", "frequency_hz": "v"}
