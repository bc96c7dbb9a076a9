"""Seeded random events. A seed and a case's number always stand for the same event."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import chain

from testbed.campaign.sudden_events import Draw
from testbed.campaign.terminal_events import TerminalDraw
from testbed.campaign.varied_events import VariedDraw
from testbed.grid.scenario import Scenario

# The sudden events are numbered from 0, and the other two families from these.
FIRST_VARIED, FIRST_TERMINAL = 1_000_000, 2_000_000


def _draw(seed: int, number: int) -> Draw:
    if number >= FIRST_TERMINAL:
        return TerminalDraw(seed, number)
    return Draw(seed, number) if number < FIRST_VARIED else VariedDraw(seed, number)


def random_event(seed: int, number: int) -> tuple[str, Scenario]:
    """What kind of event it is, and its scenario."""
    draw = _draw(seed, number)
    kind = draw.happen()
    if draw.saturates:
        draw.undersize_a_ct()
    return kind, Scenario(**draw.contents)


@cache
def kinds() -> dict[str, int]:
    """Each kind of event, and the number at which its family begins."""
    firsts = 0, FIRST_VARIED, FIRST_TERMINAL
    return {name: first for first in firsts for name in _draw(0, first).kinds()}


def numbers_of(wanted: Sequence[str], seed: int, first: int = 0) -> Iterator[int]:
    """Of the events of these kinds, taking the families in turn."""
    starts = sorted({kinds()[name] for name in wanted})
    families = (range(start or first, start + FIRST_VARIED) for start in starts)
    for number in chain.from_iterable(zip(*families, strict=False)):
        if _draw(seed, number).happen() in wanted:
            yield number
