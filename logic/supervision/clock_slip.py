"""A stream whose clock or counter has slipped turns its three currents alike, and sizes none.

A difference is withheld only if it began as a slip's would, and only while a slip explains it.
"""

import math

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.arithmetic import PHASES, dot, largest, rms, size, smallest
from logic.measurement.differential import Zone
from logic.timers import Timer, lasted

# Of the pickup: a difference that rose by less in two cycles has crept.
_STEP_SHARE = 0.3
# Of Id: what the CTs' errors may leave of it, once the stream is turned back.
_RESIDUE_SHARE = 0.3
# Load is balanced, and so is the difference that a slip makes of it.
_BALANCED_SHARE = 0.5
# Currents that all flow inwards and have grown by this much were not merely turned.
_INWARD_SHARE, _GROWTH = 0.9, 1.4
# Sizes differ too while a change has reached only one of the windows.
_UNEXPLAINED_CYCLES = 2.0
# After a difference has stood, a lull in the current is not yet proof of a sound clock.
_BALANCE_CYCLES, _REBALANCE_CYCLES = 0.25, 25.0


class ClockSlip(Struct):
    """`trusted`: the streams have been seen to agree, and no slip can have come since."""

    trusted: bool
    has_stood: bool
    was_started: bool
    agreed_restraint: float  # when the difference was last under half the pickup
    balance: Timer
    unexplained: Timer


@kernel
def may_have_slipped(me: ClockSlip, zone: Zone, pickup: float, cycle: int) -> bool:
    usable, started = not zone.blocked, zone.started != 0
    restraint = max(zone.restraint[0], zone.restraint[1], zone.restraint[2])
    if started and not me.was_started and _began_like_a_slip(me, zone, pickup, restraint):
        me.trusted = False
    me.was_started = started
    if largest(zone.id) < pickup / 2 + zone.charging[0]:
        me.agreed_restraint = restraint
    cycles = _REBALANCE_CYCLES if me.has_stood else _BALANCE_CYCLES
    balanced = lasted(me.balance, usable and not started, cycles * cycle)
    me.trusted = usable and (me.trusted or balanced)
    doubted = started and not me.trusted
    is_fault = lasted(me.unexplained, doubted and not _explains(zone), _UNEXPLAINED_CYCLES * cycle)
    me.has_stood = usable and not me.trusted and (me.has_stood or doubted)
    return doubted and not is_fault


@kernel
def _began_like_a_slip(me: ClockSlip, zone: Zone, pickup: float, restraint: float) -> bool:
    step = max(zone.sums[0].step.net, zone.sums[1].step.net, zone.sums[2].step.net)
    difference = largest(zone.id)
    grew_inwards = (
        difference > _INWARD_SHARE * restraint > _INWARD_SHARE * _GROWTH * me.agreed_restraint
    )
    balanced = smallest(zone.id) > _BALANCED_SHARE * difference
    return step < _STEP_SHARE * pickup and balanced and not grew_inwards and _explains(zone)


@kernel
def _explains(zone: Zone) -> bool:
    """Whether turning one terminal's currents, all by the best one angle, would cancel Id."""
    allowed = _RESIDUE_SHARE * rms(zone.id) + zone.charging[0]
    for n in range(zone.count):
        squares, product = 0.0, 0j
        for p in range(PHASES):
            own = zone.arms[n].now[p]
            others = zone.id[p] - own
            squares += dot(own, own) + dot(others, others)
            product += own * others.conjugate()
        if math.sqrt(max(squares - 2 * size(product), 0.0) / PHASES) < allowed:
            return True
    return False
