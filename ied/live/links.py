"""Supervising the relay's interfaces: whether each exists, sends, and carries its share."""

from collections.abc import Callable, Sequence
from typing import Any

from processbus.lans import Lans


class LinkSupervision:
    """`problems` has each interface as it was given, and what is wrong with it."""

    def __init__(
        self, lans: Lans, interfaces: Sequence[str], say: Callable[[str, dict[str, Any]], None]
    ) -> None:
        self.problems: dict[str, str | None] = dict.fromkeys(interfaces)
        self.drops = 0
        self._lans, self._say = lans, say
        self._states = self._unsent = list(self.problems.values())
        self._silent = [False] * len(interfaces)
        self._frames = [0] * len(interfaces)

    def send(self, frame: bytes) -> None:
        if (unsent := self._lans.send(frame)) != self._unsent:
            self._unsent = unsent
            self.look()

    def look(self) -> None:
        """An interface that was made anew is bound again."""
        states = [socket.keep_bound() for socket in self._lans.sockets]
        # What could not be sent while it was away says nothing of it now.
        self._unsent = [
            None if was and not now else unsent
            for was, now, unsent in zip(self._states, states, self._unsent, strict=True)
        ]
        self._states = states
        for n, (interface, told) in enumerate(self.problems.items()):
            silent = "it lacks frames that the other LAN carries" if self._silent[n] else None
            if (problem := states[n] or self._unsent[n] or silent) != told:
                self.problems[interface] = problem
                self._say("link", {"interface": interface, "ok": not problem, "reason": problem})

    def count(self) -> None:
        """Report what the host has dropped, and compare the two LANs since the last call."""
        if drops := self._lans.take_drops():
            self.drops += drops
            self._say("socket_drops", {"frames": drops})
        frames = [self._lans.receiver.rings[n].frames for n in range(len(self._frames))]
        fresh = [now - before for now, before in zip(frames, self._frames, strict=True)]
        self._frames = frames
        if self._lans.is_prp and any(fresh):
            self._silent = [count * 2 < max(fresh) - 2 for count in fresh]
