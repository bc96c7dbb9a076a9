"""Laying out the compiled core for one relay's configuration."""

import math

from ied import names
from ied.config import RelayConfig
from ied.core import UNBOUND, Core, Feed
from logic.bay import Board, Stage
from logic.nameplate import Rotation
from logic.samples import ThreePhase
from logic.system import STREAMS, SystemSettings, base_volts
from sv_subscriber import stream, subscriber


def phase_letters(system: SystemSettings) -> str:
    """The logic always sees A, B, C rotation; on an ACB system its second phase is C."""
    return "ACB" if system.rotation == Rotation.ACB else names.PHASE_LETTERS


def assemble(config: RelayConfig, board: Board) -> Core:
    core = Core()
    system, timing = board.bays[0].system, board.bays[0].settings(STREAMS)
    core.subscriber.stream_count = len(config.streams)
    for number, wanted in enumerate(config.streams):
        stream.subscribe(core.subscriber.streams[number], wanted.format)

    local = {tap.stream for name, tap in config.taps.items() if name.startswith("local")}
    for stage, wait_ms in ((Stage.LOCAL, timing.wait_ms), (Stage.PAIRED, timing.channel_delay_ms)):
        pipeline = core.pipelines[stage]
        pipeline.table = board.programs[stage].table.address
        pipeline.sampling = board.sampling[stage].address
        used: set[int] = set()
        for (its_stage, name), target in board.analog.items():
            if its_stage == stage:
                used |= _connect(pipeline.feeds[pipeline.feed_count], target, name, config, system)
                pipeline.feed_count += 1
        # A frame of several samples arrives with its last one.
        framing = max((config.streams[n].format.asdus_per_frame - 1 for n in used), default=0)
        wait = math.ceil(wait_ms * config.rate_hz / 1e3) + framing
        group = core.subscriber.groups[stage]
        subscriber.form_group(group, sorted(used & local), sorted(used - local), wait)
    return core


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
    return {tap.stream for tap in taps if tap}
