"""Sending frames in real time, as a test set does."""

import logging
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

from processbus.lans import Lans
from processbus.link import Frames, LinkError
from testbed.equipment.injection import NS_PER_S

log = logging.getLogger("vied")

BLOCK_S = 0.05
_PREPARATION_NS = 100_000_000
_LATE_NS = 10_000_000


class Played(NamedTuple):
    frames: int
    worst_delay_ns: int


class Start(NamedTuple):
    """Time zero: a whole second, so that smpCnt 0 falls where a synchronised unit's would."""

    utc_ns: int
    monotonic_ns: int


def play(blocks_from: Callable[[Start], Iterable[Frames]], lans: Lans) -> Played:
    """A thread sends one block while the next is being made."""
    links = lans.sockets
    for link in links:
        link.send_on_time(Frames.of([]), 0)  # compiles, before the clock starts
    utc_ns = -(-(time.time_ns() + _PREPARATION_NS) // NS_PER_S) * NS_PER_S
    start = Start(utc_ns, utc_ns - time.time_ns() + time.monotonic_ns())
    count = worst_ns = 0
    sending: list[Future[int]] = []
    with ThreadPoolExecutor(len(links)) as senders:
        for frames in blocks_from(start):
            copies = zip(links, lans.copies(frames), strict=True)
            worst_ns = max([worst_ns, *(its.result() for its in sending)])
            if frames.count:
                # A long wait belongs here, where a signal can end it.
                early_ns = start.monotonic_ns + int(frames.times_ns[0]) - time.monotonic_ns()
                if early_ns > _PREPARATION_NS:
                    time.sleep((early_ns - _PREPARATION_NS // 2) / NS_PER_S)
            sending = [
                senders.submit(link.send_on_time, copy, start.monotonic_ns) for link, copy in copies
            ]
            count += frames.count
    worst_ns = max([worst_ns, *(its.result() for its in sending)])
    for link in (link for link in links if link.unsent):
        problem = (
            f"{link.unsent} frames could not be sent; check it with: ip link show {link.interface}"
        )
        if all(other.unsent >= count for other in links):
            raise LinkError(f"{link.interface}: {problem}")
        log.warning(f"{link.interface}: {problem}")
    if worst_ns > _LATE_NS:
        log.warning(
            f"the rate was not held: a frame left {worst_ns / 1e6:.0f} ms late; "
            "free a processor core for the test set"
        )
    return Played(count, worst_ns)
