"""Answering the far end's permissive in the compiled loop, without waiting for the next sample.

The decision is the one that the last sample would have given, had the permissive come before it.
Python then takes the same frame, as it does any other.
"""

from collections.abc import Sequence
from typing import Annotated

from compiled import program
from compiled.kernel import kernel
from compiled.program import table_at
from compiled.struct import Bytes, Ints, Struct, pointer_to
from goose import expectation
from goose.expectation import Expectation
from ied.core import Core, note_changes
from ied.inputs import GooseInput
from ied.relay import Relay
from logic.bay import Stage
from logic.status import Signal

_MAX_BLOCKS, _MAX_INPUTS = 2, 16
# A last sample that is older no longer stands for the present.
_FRESH_NS = 1_000_000
_LOCAL = int(Stage.LOCAL)


class Block(Struct):
    """The Boolean at each of `places` in the data is for the Signal at that of `signals`."""

    expected: Expectation
    count: int
    places: Annotated[Ints, _MAX_INPUTS]
    signals: Annotated[Ints, _MAX_INPUTS]


class Reflex(Struct):
    answers: int  # the program
    next_sample: int
    sampled_ns: int
    count: int
    blocks: Annotated[Sequence[Block], _MAX_BLOCKS]


_signal_at = pointer_to(Signal)


@kernel
def react(me: Reflex, core: Core, frame: Bytes, size: int, arrived_ns: int) -> None:
    """Call it after the core has taken each frame."""
    sample = core.subscriber.groups[_LOCAL].next
    if sample != me.next_sample:
        me.next_sample, me.sampled_ns = sample, arrived_ns
    if not core.goose_waiting or arrived_ns - me.sampled_ns > _FRESH_NS:
        return
    for n in range(me.count):
        block = me.blocks[n]
        at = expectation.data_at(block.expected, frame, size)
        if at:
            for k in range(block.count):
                signal = _signal_at(block.signals[k])
                signal.on = signal.valid and frame[at + block.places[k]] != 0
            program.run(table_at(me.answers))
            note_changes(core, sample)


class Reflexes:
    """Call `follow` whenever Python may have taken a GOOSE frame, or let one expire."""

    def __init__(self, me: Reflex, relay: Relay) -> None:
        self._me, logic = me, relay.logic
        me.answers = logic.answers.table.address
        heeded = {id(its) for its in logic.answers.structs}
        self._inputs: list[tuple[GooseInput, list[tuple[int, Signal]]]] = []
        for goose, config in zip(relay.goose, relay.config.subscriptions, strict=True):
            bound = [(its.position, logic.binary.get(its.address)) for its in config.inputs]
            if own := [(at, its) for at, its in bound if its and id(its) in heeded]:
                self._inputs.append((goose, own))
        del self._inputs[_MAX_BLOCKS:]
        self._followed: list[object] = [None] * len(self._inputs)
        me.count = len(self._inputs)

    def follow(self) -> None:
        for n, (goose, bound) in enumerate(self._inputs):
            last = goose.subscription.last
            if (state := last and (last.st_num, last.simulated, last.all_data)) != self._followed[
                n
            ]:
                self._followed[n], block = state, self._me.blocks[n]
                expectation.expect_after(block.expected, last)
                if last:
                    values = list(expectation.leaves(last.all_data))
                    block.count = len(bound)
                    block.places[: len(bound)] = [values[at][1] for at, _ in bound]
                    block.signals[: len(bound)] = [its.address for _, its in bound]
