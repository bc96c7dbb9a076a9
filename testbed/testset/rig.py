"""Where a shot is played: the interface, and the relays of this process behind it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from compiled.struct import Checkpoint
from ied.assembly import Parts, assemble
from ied.config import GooseOut
from logic import protection
from processbus.link import VIRTUAL_MAC
from testbed.equipment.bench import Bench
from testbed.equipment.injection import NS_PER_S
from testbed.testset.monitor import Monitor
from testbed.testset.player import Played, Player
from testbed.testset.signals import Signal
from testbed.testset.stand import Stand

# Any date will do for a capture; before 1970 is none.
_OFFLINE_UTC_NS = 10**9
# The monitor joins after the relays' first frames, and must hear each block before it judges.
_FIRST_REPEAT_MS = 90


class Conduct(NamedTuple):
    """How the test set itself did in a shot.

    `delays_ns` has the time at which each late frame was due, and its delay. The frame at time
    zero left `zero_delay_ns` late. With a `problem`, frames were lost in this host.
    Where it `hears_everything`, no device can vanish unnoticed between two of its frames.
    """

    delays_ns: Sequence[tuple[int, int]] = ()
    zero_delay_ns: int = 0
    problem: str | None = None
    hears_everything: bool = False

    def worst_ns(self, from_ns: int, until_ns: int) -> int:
        late = (ns for due_ns, ns in self.delays_ns if from_ns - ns <= due_ns <= until_ns)
        return max(late, default=0)


class Rig(ABC):
    """Times are the player's. The monitor has heard all that was said until `now_ns`.

    A block of `block_ns` is the longest that it takes, and `loop_ns` while breakers must follow.
    """

    player: Player
    monitor: Monitor
    now_ns: int
    utc_ns: int
    block_ns: int
    loop_ns: int

    @abstractmethod
    def prepare(self, signals: Sequence[Signal], trips: Sequence[Signal]) -> bool:
        """Bring the devices to rest. False if none of the signals' is there to be tested."""

    @abstractmethod
    def send(self, block: Played, zero_ns: int, in_loop: bool) -> None:
        """Returns when the next block is to be made."""

    @abstractmethod
    def finish(self, until_ns: int, silent: Sequence[Signal]) -> Conduct:
        """Hear all up to that time, and whether the devices of the `silent` signals outlived it."""


class OfflineRig(Rig):
    """Each shot has fresh relays, so that none depends on those before it."""

    utc_ns, block_ns, loop_ns = _OFFLINE_UTC_NS, NS_PER_S, NS_PER_S

    def __init__(self, stand: Stand, simulated: bool) -> None:
        equipment, self._simulated = stand.equipment, simulated
        # A bench loses no frame, so no repeat brings news; and each costs as much as a change.
        breakers = [
            its._replace(retransmission_ms=(its.retransmission_ms[1],) * 2)
            for its in equipment.breakers
        ]
        self._equipment = replace(equipment, breakers=breakers)
        with Checkpoint() as self._unused:
            self._logic = [
                protection.wire(its.topology, its.sheets, its.rate_hz) for its in equipment.relays
            ]

    def prepare(self, signals: Sequence[Signal], trips: Sequence[Signal]) -> bool:
        blocks = {block.name: block for signal in (*signals, *trips) for block in signal.blocks}
        probes = {its.control.gocb_ref: its for signal in signals for its in signal.probes}
        checked = {block.name for signal in signals for block in signal.whole}

        def slowed(its: GooseOut) -> GooseOut:
            name = its.control.gocb_ref
            first_ms = min(_FIRST_REPEAT_MS, its.max_time_ms) if name in blocks else its.max_time_ms
            return its if name in checked else its._replace(min_time_ms=first_ms)

        relays = []
        for relay in self._equipment.relays:
            own = [probe for name, probe in probes.items() if blocks[name].ied == relay.name]
            relays.append(replace(relay, publications=[*map(slowed, relay.publications + own)]))
        self._unused.restore()
        self.player = Player(self._equipment, VIRTUAL_MAC, 0, self._simulated)
        self.monitor, self.now_ns = Monitor(blocks.values()), 0
        parts = list(map(Parts, self._logic, map(assemble, relays, self._logic)))
        self._bench = Bench(relays, listened_to=blocks, parts=parts)
        self._bench.listeners.append(self.monitor.hear)
        return True

    def send(self, block: Played, zero_ns: int, in_loop: bool) -> None:
        self._bench.feed(block.frames)
        self._bench.pass_time(block.until_ns - 1)
        self.now_ns = block.until_ns

    def finish(self, until_ns: int, silent: Sequence[Signal]) -> Conduct:
        return Conduct(hears_everything=True)
