"""Supervising the routed channel: its keys, its delay and loss, and what it refuses."""

import time
from collections.abc import Callable
from typing import Any

from ied.config import Channel
from ied.live.key_file import KeyFile
from processbus import ethernet
from processbus.routed.gate import REFUSALS, Tally
from processbus.routed.keys import Keys
from processbus.routed.link import RoutedLink

MOST_LOSS = 0.05
_LEAST_JUDGED = 100  # datagrams, for a share of them to mean anything
_NS_PER_MS, _NS_PER_S = 1_000_000, 1_000_000_000
_FIELDS = Tally.dtype.names or ()

Say = Callable[[str, dict[str, Any]], None]


class ChannelSupervision:
    """Call `look` once a second. `senders` has the figures of that second for each far device."""

    def __init__(self, channel: Channel, file: KeyFile | None, wait_ms: float, say: Say) -> None:
        self._channel, self._file, self._wait_ms, self._say = channel, file, wait_ms, say
        self._keys = file.keys if file else Keys()
        self.link = RoutedLink(channel.outward, channel.inward, self._keys, channel.own)
        self._inbound = self.link.inlets.gate.memory["routes"][: len(channel.inward)]
        self._unsent = self.link.outlets.memory["outlets"]["unsent"][: len(channel.outward)]
        self.senders: dict[str, dict[str, Any]] = {}
        self.refused, self.drops = self.link.refused, 0
        self._tallies = self._read_tallies()
        self._started_ns = time.time_ns()
        self._told: dict[object, object] = {}
        self._rising: list[str] = []
        self._key_state: object = None
        if file:
            file.follow()

    def _is_news(self, subject: object, now: object, usual: object = None) -> bool:
        was, self._told[subject] = self._told.get(subject, usual), now
        return was != now

    def look(self) -> None:
        self._change_keys()
        self._count_refusals()
        self._measure(time.time_ns())
        self._check_sending()

    def _change_keys(self) -> None:
        if not self._file:
            return
        keys, problem, now_s = self._file.keys, self._file.problem, time.time()
        if self._is_news("file", problem) and problem:
            self._say("warning", {"message": f"{problem}; the keys read before stay in use"})
        state = (
            keys,
            [(its.send_from_s <= now_s, its.until_s <= now_s) for its in keys.keys],
            now_s // 60,
        )
        if state != self._key_state:
            self._key_state = state
            sending = sorted({key.id for key in self.link.use_keys(keys, now_s) if key})
            ids = {"sending": sending, "valid": [key.id for key in keys.valid(now_s)]}
            if self._is_news("keys", ids):
                self._say("keys", ids)
            if (
                self._is_news("ended", ended := keys.lacking(self._channel.routes, now_s), [])
                and ended
            ):
                message = f"the last key of {' and '.join(ended)} has ended; run 'vied keys'"
                self._say("warning", {"message": message})

    def _count_refusals(self) -> None:
        """Each cause when it begins, and when a second has gone without."""
        before, self.refused = self.refused, self.link.refused
        self._rising = [cause for cause, count in self.refused.items() if count > before[cause]]
        for cause, reason in REFUSALS.items():
            if self._is_news(cause, on := cause in self._rising, False):
                count = self.refused[cause] - before[cause]
                self._say(
                    "refused", {"cause": cause, "on": on, "datagrams": count, "reason": reason}
                )
        dropped, self.drops = self.drops, self.link.drops
        if self._is_news("drops", self.drops > dropped, False) and self.drops > dropped:
            message = f"datagrams come faster than they are read: {self.drops - dropped} dropped"
            self._say("warning", {"message": message})

    def _read_tallies(self) -> list[dict[str, int]]:
        found = [dict(zip(_FIELDS, its, strict=True)) for its in self._inbound["tally"].tolist()]
        self._inbound["tally"]["longest_delay_ns"] = -(2**62)
        return found

    def _measure(self, now_ns: int) -> None:
        before, self._tallies = self._tallies, self._read_tallies()
        inward, arrivals_ns = self._channel.inward, self._inbound["arrived_ns"].tolist()
        for device in dict.fromkeys(its.sender for its in inward):
            own = [n for n, its in enumerate(inward) if its.sender == device]
            figures = _figures([before[n] for n in own], [self._tallies[n] for n in own])
            # GOOSE goes on when a merging unit stops, so it tells best of the channel itself.
            heartbeats = [
                inward[n].silence_s / 2 for n in own if inward[n].ethertype == ethernet.GOOSE
            ]
            heard_ns = max(arrivals_ns[n] for n in own)
            is_silent = (
                now_ns - max(heard_ns, self._started_ns) > min(heartbeats, default=1) * _NS_PER_S
            )
            problem, reason = self._judge(figures, is_silent or not heard_ns)
            self.senders[device] = {"device": device, "ok": not reason, "reason": reason} | figures
            if (heard_ns or is_silent) and self._is_news(("sender", device), problem):
                self._say("channel", dict(self.senders[device]))

    def _judge(self, figures: dict[str, Any], is_silent: bool) -> tuple[str, str | None]:
        """The kind of problem, and its words."""
        if is_silent and self._rising:
            return "refused", f"all datagrams are refused: they {REFUSALS[self._rising[-1]]}"
        if is_silent:
            return "silent", "nothing arrives; check the far relay, the routes and any firewall"
        if (delay_ms := figures["delay_ms"] or 0) > self._wait_ms:
            return "slow", (
                f"its delay of {delay_ms:.1f} ms is over streams.channel_delay_ms, "
                "or the two hosts' clocks differ"
            )
        if figures["per_s"] >= _LEAST_JUDGED and figures["loss"] > MOST_LOSS:
            return "lossy", f"it loses {figures['loss']:.0%} of its datagrams"
        return "", None

    def _check_sending(self) -> None:
        counts = self._unsent.tolist()
        for to in dict.fromkeys(its.destination for its in self._channel.outward):
            routes = zip(counts, self._channel.outward, strict=True)
            unsent = sum(count for count, its in routes if its.destination == to)
            is_failing = self._is_news(("unsent", to), unsent, 0)
            if self._is_news(("sending", to), is_failing, False):
                reason = f"datagrams cannot be sent; check the keys, and: ip route get {to}"
                details = {"ok": not is_failing, "reason": reason if is_failing else None}
                self._say("link", {"interface": f"to {to}"} | details)

    @property
    def state(self) -> dict[str, Any]:
        return {
            "channels": list(self.senders.values()),
            "refused": self.refused,
            "datagram_drops": self.drops,
        }

    def close(self) -> None:
        self.link.close()
        if self._file:
            self._file.close()


def _figures(before: list[dict[str, int]], now: list[dict[str, int]]) -> dict[str, Any]:
    """Of one sender's control blocks. The delay is not known of another make of sender."""
    total, earlier = (
        {name: sum(its[name] for its in tallies) for name in _FIELDS} for tallies in (now, before)
    )
    count, lost, timed, delays_ns = (
        total[name] - earlier[name] for name in ("datagrams", "lost", "timed", "delay_sum_ns")
    )
    busiest = max(now, key=lambda its: its["timed"])
    times_ns = {
        "delay_ms": delays_ns / max(timed, 1),
        "longest_delay_ms": max(its["longest_delay_ns"] for its in now),
        "jitter_ms": busiest["jitter_ns"],
    }
    return {
        **{name: round(ns / _NS_PER_MS, 3) if timed else None for name, ns in times_ns.items()},
        "loss": round(max(lost, 0) / max(count + lost, 1), 4),
        "per_s": count,
        "counters": {name: total[name] for name in ("datagrams", "lost", "reordered")},
    }
