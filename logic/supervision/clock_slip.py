"""A stream whose clock or counter has slipped turns its three currents alike, and sizes none.

A difference is withheld only if it began as a slip's would, and only while a slip explains it.
"""

import math

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.arithmetic import PHASES, cosine, dot, largest, size, smallest
from logic.measurement.differential import Zone, uncharged, unknown_charging
from logic.timers import Timer, lasted

# Of the pickup: a difference that rose by less in two cycles has crept.
_STEP_SHARE = 0.3
# Of Id: what the CTs' errors may leave of it, once the stream is turned back.
_RESIDUE_SHARE = 0.3
# For an error in the line's data, and so in the angle across it.
_SAME_TURN = math.cos(math.radians(45))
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
    net = max(size(uncharged(zone, 0)), size(uncharged(zone, 1)), size(uncharged(zone, 2)))
    if net < pickup / 2 + unknown_charging(zone):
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
    """Whether turning one terminal's currents, all by the best one angle, would cancel Id.

    On a line, the stream's voltage must have turned about as far.
    """
    for n in range(zone.count):
        squares, net_squares, product = 0.0, 0.0, 0j
        for p in range(PHASES):
            own, net = zone.arms[n].now[p] - zone.arms[n].shunt[p], uncharged(zone, p)
            squares += dot(own, own) + dot(net - own, net - own)
            net_squares += dot(net, net)
            product += own * (own - net).conjugate()
        allowed = _RESIDUE_SHARE * math.sqrt(net_squares / PHASES) + unknown_charging(zone)
        if math.sqrt(max(squares - 2 * size(product), 0.0) / PHASES) < allowed:
            return not zone.mid_line_turn or cosine(product, zone.mid_line_turn) > _SAME_TURN
    return False
