"""What the logic is given for each instant."""

from typing import Annotated

from compiled.struct import Floats, Struct, pointer_to
from logic.arithmetic import PHASES

MIN_PER_CYCLE, MAX_PER_CYCLE = 32, 128
SEVERAL_UNITS = -1


class Sampling(Struct):
    """`synchronised`: this instant's samples from different streams were taken together."""

    per_cycle: int
    per_ms: float
    nominal_hz: float
    synchronised: bool


class ThreePhase(Struct):
    """Instantaneous values, per unit of the rated RMS value, rotating A, B, C."""

    x: Annotated[Floats, PHASES]
    valid: bool
    unit: int  # which merging unit takes them


three_phase_at = pointer_to(ThreePhase)
