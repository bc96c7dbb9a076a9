"""A shot: one playing of a stimulus, and the instants by which it is judged."""

from collections.abc import Callable
from typing import NamedTuple

from testbed.testset.sources import Source

# Filters take this long to forget the step with which a shot begins.
SETTLING_S = 0.1
# A fault that no limit of time prolongs lasts as long as in `vied simulate`.
USUAL_FAULT_S = 0.2


class Shot(NamedTuple):
    """Times count from its start. What is measured counts from `zero_s`.

    The device's answers count from `watch_from_s`. `value_at` gives a ramp's value at a time after
    zero. `source` makes a fresh one each time.
    """

    source: Callable[[], Source]
    zero_s: float
    end_s: float
    watch_from_s: float
    value_at: Callable[[float], float] | None = None


def shift_s(angle_deg: float | None, phase_deg: float, hz: float) -> float:
    """By how much to put off an instant of that phase, so that it falls at the angle."""
    return 0.0 if angle_deg is None else round(angle_deg - phase_deg, 6) % 360 / 360 / hz
