"""What a relay reports, as data and as a sentence."""

from collections.abc import Callable
from typing import Any, NamedTuple


class Event(NamedTuple):
    """`time_ns` is on the clock that drives the relay; `smp_cnt` is the sample that decided it."""

    kind: str
    ied: str
    time_ns: int
    smp_cnt: int | None
    details: dict[str, Any]

    @property
    def sentence(self) -> str:
        wording = _WORDING[self.kind]
        return wording(self.details) if callable(wording) else wording.format(**self.details)


def _fault(d: dict[str, Any]) -> str:
    if d["z_ohm"] is None:
        return f"fault {d['type']} on the bus, {d['current_a']:.0f} A"
    r, x = d["z_ohm"]
    place = "" if d["location_km"] is None else f" at {d['location_km']:.1f} km"
    impedance = f"{r:.2f}{'-' if x < 0 else '+'}j{abs(x):.2f} ohm"
    return f"fault {d['type']} {d['direction'] or ''}{place}, {impedance}, {d['current_a']:.0f} A"


def _operate(d: dict[str, Any]) -> str:
    watching = " (watch only)" if d["mode"] == "watch" else ""
    return f"{d['function']} operates for {d['breaker']}, phases {d['phases']}{watching}"


def _not_tripped(d: dict[str, Any]) -> str:
    by_cause: dict[str, list[str]] = {}
    for its in d["functions"]:
        by_cause.setdefault(its["why"], []).append(its["function"])
    lines = [f"  {', '.join(functions)}: {why}" for why, functions in by_cause.items()]
    return "\n".join([f"not operated for {d['breaker']}:", *lines])


def _alarm(d: dict[str, Any]) -> str:
    phases = f", phase {d['phases']}" if "phases" in d else ""
    return f"{d['function']} {'raised' if d['on'] else 'cleared'}{phases}"


def _trip(d: dict[str, Any]) -> str:
    pole = f" pole {d['phases']}" if len(d.get("phases", "")) == 1 else ""
    return f"TRIP {d['breaker']}{pole} by {', '.join(d['by'])}"


def _moved(d: dict[str, Any]) -> str:
    poles = f" in {d['poles']}" if d["poles"] != "ABC" else ""
    return f"{d['breaker']} has " + (
        f"closed{poles}" if d["closed"] else f"opened{poles}: no current"
    )


def _reclosing(d: dict[str, Any]) -> str:
    watching = " (watch only)" if d["mode"] == "watch" else ""
    return f"79 for {d['breaker']}: {_STEPS[d['step']].format(**d)}{watching}"


def _controlled(d: dict[str, Any]) -> str:
    done = "closed" if d["close"] else "opened"
    return f"{d['breaker']} " + (f"{done} on command" if d["ok"] else f"not {done}: {d['why']}")


def _signal(on: str, off: str) -> Callable[[dict[str, Any]], str]:
    def words(d: dict[str, Any]) -> str:
        # Both ends raise this bit for many an external fault, which is no agreement to trip.
        is_half = d["on"] and (d["function"], d["signal"]) == ("85-index", "permissive")
        note = " (trips only with a forward bit)" if is_half else ""
        return f"{d['function']} {d['signal']} {on if d['on'] else off}{note}"

    return words


def _ready(d: dict[str, Any]) -> str:
    lines = [f"ready on {d['interface']}"]
    for verb in ("subscribes", "publishes"):
        lines += [f"  {verb} {x['service']} {x['name']}, {x['address']}" for x in d[verb]]
    lines += [f"  serves {kind} at {address}" for kind, address in d["serves"].items()]
    if d["mod"] != "on":
        lines.append(f"  its behaviour is {d['mod'].upper()}, not on")
    for mode in ("trip", "watch"):
        if functions := [name for name, its in d["functions"].items() if its == mode]:
            lines.append(f"  in {mode} mode: {', '.join(functions)}")
    return "\n".join(lines)


def _supervision(subject: str) -> Callable[[dict[str, Any]], str]:
    def words(d: dict[str, Any]) -> str:
        good = "is good, and simulated" if d.get("simulated") else "is good"
        return f"{subject.format(**d)} " + (good if d["ok"] else f"lost: {d['reason']}")

    return words


def _channel(d: dict[str, Any]) -> str:
    if not d["ok"]:
        return f"channel from {d['device']}: {d['reason']}; local protection carries on"
    timed = d["delay_ms"] is not None
    times = f"delay {d['delay_ms']:.2f} ms, jitter {d['jitter_ms']:.2f} ms, " if timed else ""
    return f"channel from {d['device']} is good: {times}loss {d['loss']:.1%}"


_STEPS = {
    "ready": "ready",
    "dead-time": "dead time, {phases} open",
    "closing": "CLOSE {phases}",
    "reclaim": "closed; the reclaim time runs",
    "successful": "successful",
    "unsuccessful": "locked out: {why}",
    "aborted": "locked out: {why}",
    "not-ready": "not ready: {why}",
}
_WORDING: dict[str, str | Callable[[dict[str, Any]], str]] = {
    "ready": _ready,
    "stopped": "stopped after {sv_frames} SV frames; {lost_samples} samples were lost",
    "stream": _supervision("stream {sv_id}"),
    "goose": _supervision("GOOSE channel {gocb_ref}"),
    "link": _supervision("interface {interface}"),
    "channel": _channel,
    "refused": lambda d: (
        f"{d['datagrams']} datagrams refused: they {d['reason']}"
        if d["on"]
        else f"no more datagrams are refused as {d['cause'].replace('_', ' ')}"
    ),
    "keys": lambda d: (
        f"sending with key {', '.join(map(str, d['sending'])) or 'none'}; "
        f"valid keys: {', '.join(map(str, d['valid'])) or 'none'}"
    ),
    "samples_lost": "stream {sv_id} lost {samples} samples",
    "stream_warning": lambda d: (
        f"stream {d['sv_id']}: {d['samples']} samples {d['reason']}"
        if d["on"]
        else f"stream {d['sv_id']}: no more samples {d['reason']}"
    ),
    "station": _supervision("the station's process"),
    "readiness": lambda d: "ready to trip" if d["ok"] else f"not ready to trip: {d['reason']}",
    "setting": "{name} changed from {old} to {new}, by {by}",
    "record": "disturbance record {name} written",
    "warning": "{message}",
    "socket_drops": "the host dropped {frames} frames before the relay could read them",
    "backlog_dropped": "the relay was held up for {age_ms} ms; {frames} old frames were dropped",
    "events_dropped": "{events} events were not written, because nothing was reading them",
    "blocked": lambda d: f"{', '.join(d['functions'])} blocked: {d['reason']}",
    "unblocked": lambda d: f"{', '.join(d['functions'])} in service",
    "breaker": "{breaker} is {position}",
    "pole": "pole {pole} of {breaker} is {position}",
    "disturbance": "start: disturbance detected",
    "alarm": _alarm,
    "not_tripped": _not_tripped,
    "start": "{function} starts",
    "direction": "{function} direction {direction}",
    "sent": _signal("sent", "withdrawn"),
    "received": _signal("received", "gone"),
    "operate": _operate,
    "trip": _trip,
    "retrip": "{breaker} has not opened: {function} trips {phases} again",
    "reclosing": _reclosing,
    "release": lambda d: f"25 {'releases' if d['on'] else 'no longer releases'} {d['breaker']}",
    "command": lambda d: f"{d['by']} asks to {'close' if d['close'] else 'open'} {d['breaker']}",
    "controlled": _controlled,
    "reset": "trip of {breaker} reset",
    "fault": _fault,
    # The simulator's own.
    "inception": "fault inception: {what}",
    "simulating": lambda d: (
        f"simulating on {d['interface']}: {d['title']}"
        + (f"; the page is at {d['url']}" if d["url"] else "")
    ),
    "restored": "the grid is back in its steady state",
    "moved": _moved,
}
