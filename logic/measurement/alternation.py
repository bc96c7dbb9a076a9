"""Whether an alternating current flows, from its crests.

After an interruption a CT gives a decaying tail, which a phasor takes cycles to forget. A tail
has no crests.
"""

from compiled.kernel import kernel
from compiled.struct import Struct

# Crests come every half cycle; through a saturated CT, unevenly.
_BETWEEN_CRESTS_CYCLES = 0.8


class Alternation(Struct):
    """Setting `direction` to 0 starts afresh."""

    direction: int
    extreme: float
    left: int  # samples until the last crest no longer counts


@kernel
def alternates(me: Alternation, x: float, is_valid: bool, swing: float, cycle: int) -> bool:
    """A crest counts once the signal has come back from it by `swing`."""
    if not (is_valid and me.direction):
        me.direction, me.extreme, me.left = int(is_valid), x, 0
    elif (x - me.extreme) * me.direction > 0:
        me.extreme = x
    elif abs(x - me.extreme) > swing:
        me.direction, me.extreme = -me.direction, x
        me.left = int(_BETWEEN_CRESTS_CYCLES * cycle)
    me.left = max(me.left - 1, 0)
    return me.left > 0
