"""Timers that count samples. Each must be called exactly once a sample, or be reset."""

from compiled.kernel import kernel
from compiled.struct import Struct


class Timer(Struct):
    samples: int


@kernel
def lasted(timer: Timer, condition: bool, samples: float) -> bool:
    """Pickup delay: `condition` has been true without a break for `samples`."""
    timer.samples = timer.samples + 1 if condition else 0
    return condition and timer.samples >= samples


@kernel
def lingers(timer: Timer, condition: bool, samples: float) -> bool:
    """Drop-off delay: `condition` is true, or was within the last `samples`."""
    timer.samples = int(samples) + 1 if condition else max(timer.samples - 1, 0)
    return timer.samples > 0
