"""Laying out the compiled core for one relay's configuration."""

import math
from typing import NamedTuple

from ied.config import RelayConfig
from ied.core import UNBOUND, Core, Feed
from ied.sample_buffer import NO_COLUMN
from logic import protection
from logic.arithmetic import PHASES
from logic.bay import RelayLogic, Stage
from logic.samples import SEVERAL_UNITS, ThreePhase
from logic.system import STREAMS, SystemSettings, base_volts, phase_letters
from sv_subscriber import freeze, stream, subscriber
from sv_subscriber.codec import StreamFormat


class Parts(NamedTuple):
    logic: RelayLogic
    core: Core


def parts_of(config: RelayConfig) -> Parts:
    logic = protection.wire(config.topology, config.sheets, config.rate_hz)
    return Parts(logic, assemble(config, logic))


def assemble(config: RelayConfig, logic: RelayLogic) -> Core:
    core = Core()
    system, timing = logic.bays[0].system, logic.bays[0].settings(STREAMS)
    core.subscriber.stream_count = len(config.streams)
    for number, wanted in enumerate(config.streams):
        stream.subscribe(core.subscriber.streams[number], wanted.format, config.rate_hz)
        if wanted.format.address.is_routed:
            per_cycle = wanted.format.rate_hz / config.frequency_hz
            stream.allow_for_routing(core.subscriber.streams[number], per_cycle)
    for address, tap in config.taps.items():
        its, is_current = core.subscriber.streams[tap.stream], address[-2] == "I"
        its.wanted_channels |= 1 << tap.channel
        its.watch.per_cycle = its.rate_hz / config.frequency_hz
        rated = system.rated_current_a if is_current else base_volts(system)
        freeze.watch(its.watch, tap.channel, math.sqrt(2) * rated / abs(tap.scale), is_current)
    core.goose_appids[[its.control.address.appid for its in config.subscriptions]] = True
    buffered = buffered_inputs(config)

    local = {tap.stream for name, tap in config.taps.items() if name.startswith("local")}
    for stage, wait_ms in ((Stage.LOCAL, timing.wait_ms), (Stage.PAIRED, timing.channel_delay_ms)):
        pipeline = core.pipelines[stage]
        pipeline.table = logic.programs[stage].table.address
        pipeline.sampling = logic.sampling[stage].address
        used: set[int] = set()
        for (its_stage, name), target in logic.analog.items():
            if its_stage == stage:
                feed = pipeline.feeds[pipeline.feed_count]
                used |= _connect(feed, target, name, config, system)
                feed.column = (
                    PHASES * list(buffered).index(name)
                    if buffered.get(name) == stage
                    else NO_COLUMN
                )
                pipeline.feed_count += 1
        # A frame of several samples arrives with its last one.
        framing = max((_framing(config.streams[n].format, config.rate_hz) for n in used), default=0)
        wait = math.ceil(wait_ms * config.rate_hz / 1e3) + framing
        group = core.subscriber.groups[stage]
        subscriber.form_group(group, sorted(used & local), sorted(used - local), wait)
    return core


def buffered_inputs(config: RelayConfig) -> dict[str, Stage]:
    """The bound three-phase inputs in the buffer's order, and the stage that writes each."""
    bound = dict.fromkeys(address[:-1] for address in config.taps)
    return {name: Stage.LOCAL if name.startswith("local") else Stage.PAIRED for name in bound}


def _framing(stream: StreamFormat, rate_hz: int) -> int:
    own = stream.asdus_per_frame - 1
    return own if stream.rate_hz == rate_hz else math.ceil((own + 4) * rate_hz / stream.rate_hz)


def _connect(
    feed: Feed, target: ThreePhase, name: str, config: RelayConfig, system: SystemSettings
) -> set[int]:
    """Returns the streams that the feed draws on."""
    feed.target = target.address
    base = system.rated_current_a if name.endswith("I") else base_volts(system)
    taps = [config.taps.get(name + letter) for letter in phase_letters(system)]
    feed.stream[:] = [tap.stream if tap else UNBOUND for tap in taps]
    for phase, tap in enumerate(taps):
        if tap:
            feed.channel[phase] = tap.channel
            feed.gain[phase], feed.offset[phase] = tap.scale / base, tap.offset / base
    used = {tap.stream for tap in taps if tap}
    target.unit = min(used) if len(used) == 1 else SEVERAL_UNITS
    return used
