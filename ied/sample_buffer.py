"""The last seconds of a relay's inputs, in memory that the station's process reads."""

import math

from compiled.kernel import kernel
from compiled.memory import ints_at, singles_at
from compiled.struct import Struct
from logic.arithmetic import PHASES
from logic.samples import ThreePhase

STAGES = 2
NO_COLUMN = -1


class SampleBuffer(Struct):
    """Sample n is in row n % `rows`, if that row's mark for the stage is n. Values are per unit.

    With no `rows`, nothing is kept.
    """

    rows: int
    columns: int
    values_at: int
    marks_at: int


@kernel
def keep(me: SampleBuffer, sample: int, column: int, samples: ThreePhase) -> None:
    values, first = singles_at(me.values_at, me.rows * me.columns), sample % me.rows * me.columns
    for p in range(PHASES):
        values[first + column + p] = samples.x[p] if samples.valid else math.nan


@kernel
def mark(me: SampleBuffer, sample: int, stage: int) -> None:
    """The row after the last holds each stage's newest sample."""
    marks = ints_at(me.marks_at, (me.rows + 1) * STAGES)
    marks[sample % me.rows * STAGES + stage] = marks[me.rows * STAGES + stage] = sample
