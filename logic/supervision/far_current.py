"""What the far end's samples prove to a function that decides from one end: that its current
only passes through the line. Old or missing samples prove nothing, so nobody waits for them."""

from typing import Annotated

from compiled.kernel import kernel
from compiled.struct import Complexes, Struct
from logic.arithmetic import ALL_PHASES, PHASES, largest, size, zero_sequence
from logic.measurement.differential import Zone, uncharged, unknown_charging
from logic.measurement.phasors import Phasors
from logic.supervision.through_fault import ThroughFault

# Of this end's current: what two CTs leave in Id that err by a tenth each, in opposite senses.
_CT_ERRORS = 0.2
# However little is known of the charging current, most of this end's must come out at the other.
_MOST_LEFT = 0.5
# Paired samples lag by the channel's delay. They speak of a current that has grown no more since.
_GROWTH = 2.0
# A far pole that carries this much is closed, so its bus's voltage is the line's.
_FLOWING_PU = 0.03
# With a second circuit beside it, the earth's return drops up to this many times the least Z0 I0.
_EARTH_RETURN = 2.0
_LINE_ERROR = 0.25  # of its impedance, as set


class FarCurrent(Struct):
    """What enters at this end and what stays in the line; and the steps of both in two cycles."""

    is_heard: bool  # the differential is in service
    own_arm: int

    is_known: bool
    agreeing: int  # phases with no difference, whose CTs are therefore sound
    saturating: int  # phases whose difference may be a CT's, under a fault outside
    may_saturate: bool  # something has flowed through of late, and no fault within has shown
    charging_doubt: float
    far_voltage: Annotated[Complexes, PHASES]
    far_current: Annotated[Complexes, PHASES]
    own_voltage: Annotated[Complexes, PHASES]
    enters: Annotated[Complexes, PHASES]
    stays: Annotated[Complexes, PHASES]
    step_enters: Annotated[Complexes, PHASES]
    step_stays: Annotated[Complexes, PHASES]


@kernel
def note_flow(me: FarCurrent, zone: Zone, through: ThroughFault) -> None:
    me.is_known, me.charging_doubt = me.is_heard and not zone.blocked, unknown_charging(zone)
    own, me.saturating = zone.arms[me.own_arm], through.withheld if me.is_known else 0
    has_fault = zone.started != through.withheld
    me.may_saturate = me.is_known and through.in_wake and not has_fault
    me.agreeing = ALL_PHASES & ~zone.started if me.is_known else 0
    far = zone.arms[1 - me.own_arm]
    for p in range(PHASES):
        me.far_voltage[p], me.far_current[p] = far.voltage[p], far.now[p]
        me.own_voltage[p] = own.voltage[p]
        me.enters[p], me.stays[p] = own.now[p], uncharged(zone, p)
        me.step_enters[p], me.step_stays[p] = own.step[p], zone.sums[p].net_step


@kernel
def passes_through(me: FarCurrent, i: Phasors, phases: int) -> bool:
    """Whether the current in those phases leaves the line at its far end."""
    present = enters = stays = 0.0
    for p in range(PHASES if me.is_known else 0):
        if phases >> p & 1:
            present, enters = max(present, size(i.now[p])), max(enters, size(me.enters[p]))
            stays = max(stays, size(me.stays[p]))
    errors = min(_CT_ERRORS * enters + me.charging_doubt, _MOST_LEFT * enters)
    return stays < errors and present < _GROWTH * enters


@kernel
def change_passes_through(me: FarCurrent) -> bool:
    """For a scheme that waits for the channel anyway. As a CT recovers, Id steps to nothing."""
    stays = min(largest(me.step_stays), largest(me.stays))
    return me.is_known and stays < _MOST_LEFT * largest(me.step_enters)


@kernel
def missing_voltage(me: FarCurrent, z1: complex, z0: complex, p: int) -> float:
    """By how much this end reads less than the far end's voltage, less the line's drop."""
    if not (me.agreeing >> p & 1 and size(me.far_current[p]) > _FLOWING_PU):
        return 0.0
    drop = z1 * me.far_current[p]
    # A fuse may have blown there too, and the drop alone is no voltage.
    carried = min(size(me.far_voltage[p] - drop), size(me.far_voltage[p]))
    earth = max(size(zero_sequence(me.far_current)), size(zero_sequence(me.enters)))
    doubt = _LINE_ERROR * size(drop) + size(z1 * me.stays[p]) + _EARTH_RETURN * size(z0) * earth
    return carried - doubt - size(me.own_voltage[p])
