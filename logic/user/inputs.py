"""Filling `Now` from a bay's measurements, with only what some user's function reads."""

from functools import partial

from compiled.kernel import kernel
from compiled.struct import Struct
from logic.arithmetic import PHASES, negative_sequence, positive_sequence, zero_sequence
from logic.bay import Bay, Stage
from logic.measurement.frequency import Frequency, track
from logic.measurement.line_end import terminal
from logic.measurement.phasors import Phasors, estimate, new_phasors
from logic.nameplate import End, Rotation, Topology
from logic.samples import Sampling, ThreePhase
from logic.system import LINE, base_volts
from logic.user.now import QUANTITIES, Feeder, Now

# One bit for each source that is missing, and one if the streams are not on one clock.
BITS = {source: 1 << n for n, source in enumerate((*QUANTITIES, "feeders"))}
APART = 1 << len(BITS)


class Health(Struct):
    lacking: int


class Scale(Struct):
    """The logic's second phase is C on an ACB system."""

    base: float
    is_reversed: bool
    bit: int


class Inputs:
    """Of one stage of a bay."""

    def __init__(self, stage: Stage, bay: Bay) -> None:
        self._bay, self._stage, self._rate = bay, stage, bay.logic.sampling[stage]
        self._is_bus, self._filled = bay.logic.topology == Topology.BUS, set[str]()
        self.now, self.health = _constants(bay), Health()
        self._frequency = Frequency() if self._is_bus else bay.shared(terminal).frequency
        bay.run(_begin, self.health, self.now, self._frequency, self._rate, stage=stage)
        if self._is_bus:
            v = self._measure("local1.V", self._part("v"), BITS["v"])
            bay.run(_track, self._frequency, v, self._rate)

    def provide(self, source: str) -> None:
        bay = self._bay
        if source in self._filled or (self._is_bus and source == "v"):
            return
        self._filled.add(source)
        if source == "feeders":
            for n in range(self.now.feeder_count):
                self._measure(f"local{n + 1}.I", self.now.feeders[n], BITS["feeders"] | BITS["i"])
        elif self._is_bus:
            self.provide("feeders")
            bay.run(_add_feeders, self._part("i"), self.now)
        else:
            side, _, quantity = source.rpartition("_")
            circuit = bay.neighbour.circuit if side == "other" else bay.circuit
            name = f"{'far' if side == 'far' else 'local'}{circuit}.{quantity.upper()}"
            self._measure(name, self._part(source), BITS[source])

    def _part(self, quantity: str) -> Feeder:
        offset = dict(Now.dtype.fields or {})[quantity][1]
        memory = self.now.memory.reshape(1).view("u1")[offset:][: Feeder.dtype.itemsize]
        return Feeder.over(memory.view(Feeder.dtype).reshape(()))

    def _measure(self, name: str, into: Feeder, bit: int) -> Phasors:
        bay, stage, is_current = self._bay, self._stage, name.endswith("I")
        samples = bay.samples(name, stage)
        if stage == Stage.LOCAL and not self._is_bus:
            its = bay.logic.bays[int(name[len("local")]) - 1].shared(terminal)
            phasors = its.i if is_current else its.v
        else:
            phasors = new_phasors(self._rate)
            bay.run(estimate, phasors, samples, self._frequency, self._rate, stage=stage)
        base = bay.system.rated_current_a if is_current else base_volts(bay.system)
        scale = Scale(base=base, is_reversed=bay.system.rotation == Rotation.ACB, bit=bit)
        bay.run(_fill, into, self.health, scale, phasors, samples, stage=stage)
        return phasors


_OF_STAGE = {stage: partial(Inputs, stage) for stage in Stage}


def inputs_of(bay: Bay, stage: Stage) -> Inputs:
    return bay.shared(_OF_STAGE[stage])


def _constants(bay: Bay) -> Now:
    now = Now(
        samples_per_cycle=bay.sampling.per_cycle,
        sample_ms=1 / bay.sampling.per_ms,
        rated_current_a=bay.system.rated_current_a,
        rated_voltage_v=base_volts(bay.system),
        at_plant_end=bay.system.end == End.M,
    )
    if bay.logic.topology == Topology.BUS:
        now.feeder_count = len(bay.logic.sheets)
    else:
        line = bay.settings(LINE)
        now.z1_ohm, now.z0_ohm = (
            complex(line.r1_ohm, line.x1_ohm),
            complex(line.r0_ohm, line.x0_ohm),
        )
        now.z0m_ohm = complex(line.r0m_ohm, line.x0m_ohm)
        now.length_km, now.charging_current_a = line.length_km, line.charging_current_a
    return now


@kernel
def _begin(health: Health, now: Now, frequency: Frequency, rate: Sampling) -> None:
    health.lacking = 0 if rate.synchronised else APART
    now.frequency_hz = rate.nominal_hz * (1 + frequency.deviation)


@kernel
def _track(frequency: Frequency, v: Phasors, rate: Sampling) -> None:
    track(frequency, rate, positive_sequence(v.uncorrected), v.ready)


@kernel
def _fill(into: Feeder, health: Health, scale: Scale, x: Phasors, samples: ThreePhase) -> None:
    health.lacking |= 0 if x.ready else scale.bit
    for p in range(PHASES):
        own = -p % PHASES if scale.is_reversed else p
        into.i[p], into.i_prefault[p] = x.now[own] * scale.base, x.before[own] * scale.base
        into.i_sample[p] = samples.x[own] * scale.base
    into.i0 = zero_sequence(x.now) * scale.base
    into.i1 = positive_sequence(x.now) * scale.base
    into.i2 = negative_sequence(x.now) * scale.base


@kernel
def _add_feeders(into: Feeder, now: Now) -> None:
    """What flows into a bus and does not leave it."""
    into.i0 = into.i1 = into.i2 = 0j
    for p in range(PHASES):
        into.i[p], into.i_prefault[p], into.i_sample[p] = 0j, 0j, 0.0
    for n in range(now.feeder_count):
        its = now.feeders[n]
        into.i0, into.i1, into.i2 = into.i0 + its.i0, into.i1 + its.i1, into.i2 + its.i2
        for p in range(PHASES):
            into.i[p] += its.i[p]
            into.i_prefault[p] += its.i_prefault[p]
            into.i_sample[p] += its.i_sample[p]
