"""Which poles a fault is on, by the differential current and by the voltages.

One end's currents cannot tell: an inverter chooses its own, and its transformer's earth current
flows alike in all three phases.
"""

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.arithmetic import ALL_PHASES, PHASES, largest, size
from logic.measurement.differential import Zone
from logic.measurement.fault_type import EARTH, classify, is_single_phase, present_type
from logic.measurement.line_end import LineEnd
from logic.measurement.phasors import Phasors

# A healthy phase's Id rings with the line, by up to this share of the faulted one's.
_RINGING_SHARE, _SECOND_SHARE = 0.1, 0.5
# That current is the line's capacitance's, so a short line has little of it.
_RINGING_OVER_CHARGING = 10.0
# A second phase's current may begin at a zero, and a saturated CT hide the rest of that half-wave.
_ONE_BY_CURRENT_CYCLES, _MORE_BY_CURRENT_CYCLES = 0.6, 0.15
# The sequence voltages mean little until most of the window holds the fault.
_ONE_BY_VOLTAGE_CYCLES, _MORE_BY_VOLTAGE_CYCLES = 0.6, 0.9
_LEAST_CHANGE_PU, _FAULTED_SHARE = 0.02, 0.95


class Finding(Struct):
    """`poles` has a bit for each, once they have stood for long enough; until then none."""

    poles: int
    latest: int
    samples: int


@kernel
def _settle(me: Finding, latest: int, for_one: float, for_more: float) -> None:
    is_one, was_one = is_single_phase(latest), is_single_phase(me.latest)
    goes_on = latest == me.latest or (latest != 0 and me.latest != 0 and not (is_one or was_one))
    me.samples, me.latest = me.samples + 1 if goes_on else 0, latest
    me.poles = latest if me.samples >= (for_one if is_one else for_more) else 0


@kernel
def _change(zone: Zone, p: int) -> float:
    return size(zone.arms[0].change[p] + zone.arms[1].change[p])


@kernel
def by_differential(me: Finding, zone: Zone, cycle: int) -> None:
    faulted = 0
    for p in range(PHASES if zone.started else 0):
        ringing = min(_RINGING_SHARE * largest(zone.id), _RINGING_OVER_CHARGING * zone.charging[p])
        faulted |= (size(zone.id[p]) > ringing) << p
    faulted &= zone.started
    if is_single_phase(faulted):
        # Beside a long line's charging current, a second phase may stay below the pickup.
        least = _SECOND_SHARE * _change(zone, faulted >> 1)
        for p in range(PHASES):
            if not faulted >> p & 1 and _change(zone, p) > least:
                faulted = 0
    holds = _ONE_BY_CURRENT_CYCLES * cycle, _MORE_BY_CURRENT_CYCLES * cycle
    _settle(me, faulted, *holds)


@kernel
def by_voltages(me: Finding, end: LineEnd, v: Phasors, is_usable: bool, cycle: int) -> None:
    """One pole needs the change and the present voltages to agree on it, and to change most."""
    faulted = 0
    if is_usable and max(end.w_size, end.delta_v_size) > _LEAST_CHANGE_PU:
        kind, present = classify(end.w, v.change), present_type(end)
        if not is_single_phase(kind):
            faulted = ALL_PHASES
        elif kind & EARTH and present in (0, kind):
            p = (kind & ALL_PHASES) >> 1
            faulted = (size(end.w[p]) > _FAULTED_SHARE * largest(end.w)) << p
    _settle(me, faulted, _ONE_BY_VOLTAGE_CYCLES * cycle, _MORE_BY_VOLTAGE_CYCLES * cycle)
