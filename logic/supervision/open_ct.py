"""An open CT circuit: one terminal's current vanishes, and nothing else in the zone changes."""

import math
from collections.abc import Sequence
from typing import Annotated

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.arithmetic import PHASES, A, B, C, lagging, leading, size, zero_sequence
from logic.measurement.differential import Arm, Zone
from logic.measurement.phasors import MEMORY_CYCLES
from logic.samples import Sampling
from logic.settings import Settings, setting
from logic.timers import Timer, lasted, lingers

# A fault's current passes zero sooner, and no differential decides so soon.
_SILENT_CYCLES = 0.04
# The samples of a smaller current are not much above the silence.
_AUDIBLE_PU = 0.08
# Of the current lost: what the other terminals, and the voltage, may change by meanwhile.
_OTHERS_SHARE, _VOLTAGE_SHARE = 0.1, 0.01
# Flicker or an interharmonic of 0.5% changes a steady voltage's phasor by up to twice that.
_VOLTAGE_NOISE_PU = 0.01
# Noisier samples raise that by a multiple of what they have lately changed by, up to a limit.
_OVER_NOISE, _NOISE_MEMORY_CYCLES, _MOST_NOISE_PU = 1.5, 3.0, 0.015
# Noise may break the silence for this long, and a suspicion outlasts so much more change.
_NOISE_CYCLES, _HOLDING_FACTOR = 0.1, 2.0
# How nearly Id must be the missing third of a balanced set.
_MISSING_SHARE = 0.2
# Beside a fault in this phase alone, the others carry less of Id, and their voltages move less.
_ALIKE_SHARE, _FAULTED_SHARE = 0.25, 0.75
# More than charges the line, and less than starts the differential.
_OVER_CHARGING = 1.35
# What noise leaves in a phasor.
_NOTHING_CT_RATINGS = 0.012
# Once the window holds nothing of the other state.
_PROVEN_CYCLES, _RESTORED_CYCLES = 1.1, 1.5
# A suspicion may have begun at a zero of the sound current, shortly before the circuit opened.
_DISPROVEN_CYCLES = 1.5


class CtSettings(Settings):
    enabled: bool = setting(True, "CtEna", "Recognise an open CT circuit", published=False)
    current_pu: float = setting(0.015, "CtA", "Least current whose absence is noticed", 0.01, 2)
    release_pu: float = setting(
        100.0, "CtRlA", "Differential current that trips such a phase all the same", 0.2, 100
    )


class Circuit(Struct):
    arm: int
    silence: Timer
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
    voltage_step: float
    voltage_noise: float
    phases: Annotated[Sequence[Circuit], PHASES]


@kernel
def watch_cts(s: CtSettings, me: CtCircuits, zone: Zone, rate: Sampling) -> None:
    if not s.enabled:
        me.open = me.open_here = me.withheld = 0
    if zone.blocked or not s.enabled:
        return
    cycle = rate.per_cycle
    me.withheld = me.open_here = 0
    steps = zone.voltage_steps
    me.voltage_step = math.sqrt((steps[A] + steps[B] + steps[C]) / PHASES)
    noise = min(me.voltage_step, _MOST_NOISE_PU)
    me.voltage_noise += (noise - me.voltage_noise) / (_NOISE_MEMORY_CYCLES * cycle)
    for p in range(PHASES):
        circuit, suspected = me.phases[p], False
        if me.open >> p & 1:
            flows = size(zone.arms[circuit.arm].now[p]) > _AUDIBLE_PU / 2
            me.open ^= lasted(circuit.restored, flows, _RESTORED_CYCLES * cycle) << p
        else:
            for n in range(zone.count):
                arm = zone.arms[n]
                if arm.silent_samples[p] > _SILENT_CYCLES * cycle and (
                    _is_lost(s, me, zone, arm, p) or _stays_idle(s, zone, arm, p, cycle)
                ):
                    circuit.suspicion.samples *= circuit.arm == n
                    circuit.arm, suspected = n, True
            arm = zone.arms[circuit.arm]
            is_silent = arm.silent_samples[p] > _SILENT_CYCLES * cycle
            is_silent = lingers(circuit.silence, is_silent, _NOISE_CYCLES * cycle)
            if circuit.suspicion.samples and is_silent and not suspected:
                suspected = _is_calm(me, zone, arm, p)
            proven = lasted(circuit.suspicion, suspected, _PROVEN_CYCLES * cycle)
            # A fault that just cancels the terminal's load leaves more than an open circuit does.
            if proven and size(arm.now[p]) < _NOTHING_CT_RATINGS * arm.ct_rating:
                me.open |= 1 << p
                circuit.suspicion.samples = circuit.restored.samples = 0
            suspected = suspected and circuit.suspicion.samples < _DISPROVEN_CYCLES * cycle
        is_open = me.open >> p & 1 != 0
        me.open_here |= (is_open and circuit.arm == me.own_arm) << p
        me.withheld |= ((is_open or suspected) and size(zone.id[p]) < s.release_pu) << p


@kernel
def _is_lost(s: CtSettings, me: CtCircuits, zone: Zone, arm: Arm, p: int) -> bool:
    """Either it flowed two cycles ago, or the terminal's other phases show that it should."""
    least, lost = max(s.current_pu, _AUDIBLE_PU) + zone.charging[p], size(arm.step[p])
    others = zone.sums[p].step.gross - lost
    had_agreed = size(zone.id[p] - zone.sums[p].net_step) < least
    vanished = had_agreed and size(arm.now[p] - arm.step[p]) > least
    vanished = vanished and others < _OTHERS_SHARE * lost
    # Over the three phases, a line's charging current leaves Id.
    rest = arm.now[lagging(p)] + arm.now[leading(p)]
    doubt = max(size(PHASES * zero_sequence(zone.id) - rest), size(arm.now[p]))
    for other in (lagging(p), leading(p)):
        doubt = max(doubt, abs(size(arm.now[other]) - size(rest)))
    is_missing = size(rest) > s.current_pu and doubt < _MISSING_SHARE * size(rest)
    is_missing &= others < _OTHERS_SHARE * size(rest) and size(arm.now[p]) < _AUDIBLE_PU / 2
    if not (vanished or is_missing):
        return False
    return me.voltage_step < _still_voltage(me, lost)


@kernel
def _is_calm(me: CtCircuits, zone: Zone, arm: Arm, p: int) -> bool:
    """Whether a suspicion may stand: nothing else has clearly changed."""
    others, lost = zone.sums[p].step.gross - size(arm.step[p]), size(zone.id[p])
    is_still = me.voltage_step <= _HOLDING_FACTOR * _still_voltage(me, lost)
    return is_still and others < _HOLDING_FACTOR * _OTHERS_SHARE * lost


@kernel
def _still_voltage(me: CtCircuits, lost: float) -> float:
    return _VOLTAGE_NOISE_PU + _OVER_NOISE * me.voltage_noise + _VOLTAGE_SHARE * lost


@kernel
def _stays_idle(s: CtSettings, zone: Zone, arm: Arm, p: int, cycle: int) -> bool:
    """A circuit that opened with no load shows when a fault in another phase flows through."""
    q, r, difference = lagging(p), leading(p), size(zone.id[p])
    least = max(_AUDIBLE_PU, _OVER_CHARGING * zone.charging[p])
    if arm.silent_samples[p] < MEMORY_CYCLES * cycle or difference < least:
        return False
    was_idle = (
        max(size(arm.now[q] - arm.step[q]), size(arm.now[r] - arm.step[r])) < 2 * s.current_pu
    )
    flows = max(size(arm.now[q]), size(arm.now[r])) > max(_AUDIBLE_PU, _ALIKE_SHARE * difference)
    others = max(zone.voltage_steps[q], zone.voltage_steps[r])
    is_elsewhere = others > max(_VOLTAGE_NOISE_PU**2, _FAULTED_SHARE**2 * zone.voltage_steps[p])
    return was_idle and flows and is_elsewhere
