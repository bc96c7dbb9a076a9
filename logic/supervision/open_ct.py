"""An open CT circuit: one terminal's current vanishes, and nothing else in the zone changes."""

from collections.abc import Sequence
from typing import Annotated

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.arithmetic import PHASES, lagging, leading, rms, size
from logic.measurement.differential import Arm, Zone
from logic.measurement.phasors import Phasors
from logic.samples import Sampling
from logic.settings import Settings, setting
from logic.timers import Timer, lasted

# A fault's current passes zero sooner, and no differential decides so soon.
_SILENT_CYCLES = 0.04
# Of the current lost: what the other terminals, and the voltage, may change by meanwhile.
_OTHERS_SHARE, _VOLTAGE_SHARE, _VOLTAGE_NOISE_PU = 0.1, 0.01, 0.006
# How nearly Id must be the missing third of a balanced set.
_MISSING_SHARE = 0.2
# Once the window holds nothing of the other state.
_PROVEN_CYCLES, _RESTORED_CYCLES = 1.1, 1.5


class CtSettings(Settings):
    enabled: bool = setting(True, "CtEna", "Recognise an open CT circuit", published=False)
    current_pu: float = setting(0.08, "CtA", "Least current whose loss is noticed", 0.05, 2)
    release_pu: float = setting(
        100.0, "CtRlA", "Differential current that trips such a phase all the same", 0.2, 100
    )


class Circuit(Struct):
    arm: int
    suspicion: Timer
    restored: Timer


class CtCircuits(Struct):
    """Each mask has a bit a phase. `open` is latched; `withheld` adds the first cycle's suspects.

    `open_here` is the part of `open` that is in this relay's own CTs, those of `own_arm`.
    """

    own_arm: int
    open: int
    open_here: int
    withheld: int
    phases: Annotated[Sequence[Circuit], PHASES]


@kernel
def watch_cts(s: CtSettings, me: CtCircuits, zone: Zone, v: Phasors, rate: Sampling) -> None:
    if not s.enabled:
        me.open = me.open_here = me.withheld = 0
    if zone.blocked or not s.enabled:
        return
    cycle = rate.per_cycle
    me.withheld = me.open_here = 0
    for p in range(PHASES):
        circuit, suspected = me.phases[p], False
        if me.open >> p & 1:
            flows = size(zone.arms[circuit.arm].now[p]) > s.current_pu / 2
            me.open ^= lasted(circuit.restored, flows, _RESTORED_CYCLES * cycle) << p
        else:
            for n in range(zone.count):
                arm = zone.arms[n]
                if arm.silent_samples[p] > _SILENT_CYCLES * cycle and _is_lost(s, zone, arm, v, p):
                    circuit.arm, suspected = n, True
            proven = lasted(circuit.suspicion, suspected, _PROVEN_CYCLES * cycle)
            if proven and size(zone.arms[circuit.arm].now[p]) < s.current_pu / 2:
                me.open |= 1 << p
                circuit.suspicion.samples = circuit.restored.samples = 0
        is_open = me.open >> p & 1 != 0
        me.open_here |= (is_open and circuit.arm == me.own_arm) << p
        me.withheld |= ((is_open or suspected) and size(zone.id[p]) < s.release_pu) << p


@kernel
def _is_lost(s: CtSettings, zone: Zone, arm: Arm, v: Phasors, p: int) -> bool:
    """Either it flowed two cycles ago, or the terminal's other phases show that it should."""
    least, lost = s.current_pu + zone.charging[p], size(arm.step[p])
    others = zone.sums[p].step.gross - lost
    vanished = size(arm.now[p] - arm.step[p]) > least and others < _OTHERS_SHARE * lost
    rest = arm.now[lagging(p)] + arm.now[leading(p)]
    is_missing = (
        min(size(rest), size(zone.id[p])) > s.current_pu
        and size(zone.id[p] - rest) < _MISSING_SHARE * size(rest) + zone.charging[p]
        and abs(size(arm.now[lagging(p)]) - size(rest)) < _MISSING_SHARE * size(rest)
        and others < _OTHERS_SHARE * size(rest)
    )
    if not (vanished or is_missing):
        return False
    return not v.ready or rms(v.change) < _VOLTAGE_NOISE_PU + _VOLTAGE_SHARE * lost
