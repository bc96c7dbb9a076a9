"""Why a subscription is silent: the SCL's control blocks beside what was heard."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from goose.subscriber import Subscription
from ied import names, wire_formats
from ied.engineering.channel import route_of
from processbus.ethernet import Address, mac_text
from processbus.routed.routes import Route
from processbus.routed.unwrapping import Unwrapper
from scl.bindings import Bindings, basic_values, is_bound
from scl.controls import ControlBlock
from scl.document import SclError, text_of
from scl.model import Substation
from testbed.diagnose.survey import HeardPublisher, HeardStream, Survey

_PACE_TOLERANCE, _LEAST_SAMPLES = 0.05, 1000

Problem = tuple[str, str]
Heard = HeardStream | HeardPublisher


class Verdict(NamedTuple):
    """`causes` are short names for scripts; `reason` is for people."""

    service: str
    reference: str
    ok: bool
    causes: list[str]
    reason: str


def subscribed_blocks(substation: Substation, ied: str | None) -> list[ControlBlock]:
    """In a file that binds nothing, every block that has an address."""
    if ied and ied not in substation.devices:
        known = ", ".join(list(substation.devices)[:12])
        raise SclError(f"{substation.document.file}: has no IED {ied!r}; name one of: {known}")
    bindings = Bindings(substation)
    blocks: dict[ControlBlock, None] = {}
    for name in [ied] if ied else substation.devices:
        for ext_ref in filter(is_bound, substation.devices[name].ext_refs):
            with suppress(SclError):
                blocks[bindings.source_of(ext_ref, name).control] = None
    everything = (block for name in substation.devices for block in bindings.controls_of(name))
    return list(blocks or ([] if ied else everything))


def routes_of(blocks: list[ControlBlock]) -> list[Route]:
    routes = []
    for block in blocks:
        with suppress(SclError):
            routes += [route_of(block)] if block.routing else []
    return routes


def _address(heard: Heard) -> Address:
    return heard.address if isinstance(heard, HeardStream) else heard.last.control.address


def _name(heard: Heard) -> str:
    return heard.first.sv_id if isinstance(heard, HeardStream) else heard.last.control.gocb_ref


def _is_simulated(heard: Heard) -> bool:
    return heard.simulated if isinstance(heard, HeardStream) else heard.last.simulated


def _misnamed(block: ControlBlock, heard: Heard) -> list[Problem]:
    ours, theirs = wire_formats.address_of(block), _address(heard)
    name = ("gocbRef", block.reference) if block.is_goose else ("svID", block.identifier)
    pairs = (
        ("IP" if ours.is_routed else "MAC", mac_text(theirs.mac), mac_text(ours.mac)),
        ("APPID", f"{theirs.appid:04X}", f"{ours.appid:04X}"),
        (name[0], _name(heard), name[1]),
    )
    return [(what, _differs(what, got, wanted)) for what, got, wanted in pairs if got != wanted]


def _differs(what: str, got: object, wanted: object) -> str:
    return f"its {what} is {got!r} on the wire and {wanted!r} in the SCL"


def compare(
    blocks: list[ControlBlock], survey: Survey, routed: Unwrapper
) -> tuple[list[Verdict], list[str]]:
    """A verdict for each block, and what else is on the wire."""
    heard: list[Heard] = [*survey.streams, *survey.publishers]
    matches: dict[ControlBlock, list[Heard]] = {}
    for block in blocks:
        with suppress(SclError):
            alike = (its for its in heard if isinstance(its, HeardPublisher) == block.is_goose)
            matches[block] = [its for its in alike if not _misnamed(block, its)]
    claimed = {id(its) for found in matches.values() for its in found}
    others = [its for its in heard if id(its) not in claimed]
    verdicts = []
    for block in blocks:
        try:
            problems = list(_problems(block, matches.get(block, []), others, bool(heard)))
            if block.routing:
                problems = _of_a_route(block, problems, bool(matches.get(block)), routed)
        except SclError as error:
            problems = [("SCL", str(error))]
        reason = "; ".join(words for _, words in problems) or _in_order(block, matches[block][0])
        service = "GOOSE" if block.is_goose else "SV"
        verdicts.append(
            Verdict(
                service, block.reference, not problems, [cause for cause, _ in problems], reason
            )
        )
    return verdicts, [f"{_name(its)!r} at {_address(its)}" for its in others]


def _of_a_route(
    block: ControlBlock, problems: list[Problem], is_heard: bool, routed: Unwrapper
) -> list[Problem]:
    """An encrypted datagram hides whose it is, so every silent block to that address is told."""
    to = mac_text(wire_formats.address_of(block).mac)
    unread = [its for its in routed.problems(to) if its[0] == "unverified" or not is_heard]
    if not (is_heard or unread) and problems[0][0] in ("absent", "nothing"):
        remedy = "check its publisher, the routes and any firewall"
        return [(problems[0][0], f"no datagram of it reaches {to}; {remedy}")]
    return unread + problems if is_heard or not unread else unread


def _in_order(block: ControlBlock, heard: Heard) -> str:
    vlan = _address(heard).vlan
    where = "" if not vlan else f", on VLAN {vlan}"
    where += " where the SCL names none" if vlan and not wire_formats.address_of(block).vlan else ""
    if isinstance(heard, HeardPublisher):
        return f"{heard.frames} frames, stNum {heard.last.st_num}{where}"
    clock = f" from {heard.first.grandmaster.hex('-')}" if heard.first.grandmaster else ""
    return f"{heard.frames} frames, smpSynch {heard.first.smp_synch}{clock}{where}"


def _problems(
    block: ControlBlock, found: list[Heard], others: list[Heard], busy: bool
) -> Iterator[Problem]:
    if not found:
        alike = [its for its in others if isinstance(its, HeardPublisher) == block.is_goose]
        near = [_misnamed(block, its) for its in alike]
        # One that has its name, or its whole address, is surely meant to be it.
        near = [its for its in near if len(its) == 1 or its[-1][0] == "APPID"]
        if near:
            yield from min(near, key=len)
        elif busy:
            yield (
                "absent",
                (
                    f"nothing like it is sent to {wire_formats.address_of(block)}; "
                    "check its publisher, and the switch's VLANs and filters"
                ),
            )
        else:
            yield (
                "nothing",
                "no SV or GOOSE arrives at all; check the interface, the cable and the VLAN",
            )
        return
    real = [its for its in found if not _is_simulated(its)]
    if not real:
        yield (
            "simulated",
            "it is simulated; a relay follows it only with LPHD.Sim, or --set device.sim=true",
        )
    if len(real) > 1:
        senders = " and ".join(mac_text(its.source) for its in real)
        yield "second publisher", f"it is sent by both {senders}; stop one"
    its = (real or found)[0]
    # A switch may strip a tag, and gives VLAN 0 its port's own; it does not exchange one.
    got, wanted = _address(its).vlan, wire_formats.address_of(block).vlan
    if got and wanted and got != wanted:
        yield "VLAN", _differs("VLAN", got, wanted)
    if isinstance(its, HeardStream):
        yield from _stream_problems(block, its)
    else:
        shape = tuple(wire_formats.shape_of(member.data) for member in block.members)
        subscription = Subscription(wire_formats.goose_control(block), shape)
        subscription.receive(its.last._replace(simulated=False), 0)
        if problem := subscription.problem:
            yield problem.split()[0] if " on the wire" in problem else "contents", problem


def _stream_problems(block: ControlBlock, heard: HeardStream) -> Iterator[Problem]:
    for what, got, wanted in (
        ("confRev", heard.conf_rev, block.conf_rev),
        ("channels", heard.channels, len(basic_values(block)) // 2),
    ):
        if got != wanted:
            yield what, _differs(what if what == "confRev" else "number of channels", got, wanted)
    rates_hz = {block.rate_hz(hz) for hz in _frequencies(block)}
    wanted_hz = " or ".join(map(str, sorted(rates_hz)))
    long_enough = len(heard.smp_cnts) > _LEAST_SAMPLES
    if heard.wraps_at not in (None, *rates_hz) or max(heard.smp_cnts) >= max(rates_hz):
        yield (
            "rate",
            (
                f"its counter runs to {max(heard.smp_cnts)}, "
                f"but the SCL has {wanted_hz} samples a second"
            ),
        )
    elif long_enough and all(abs(heard.pace_hz / rate - 1) > _PACE_TOLERANCE for rate in rates_hz):
        yield "rate", f"it sends {heard.pace_hz:.0f} samples a second, but the SCL has {wanted_hz}"
    if heard.invalid * 2 > len(heard.smp_cnts):
        yield (
            "quality",
            "all its channels are marked invalid; look at the merging unit's own alarms",
        )


def _frequencies(block: ControlBlock) -> set[int]:
    """As any node of the file states it, or else both."""
    nodes = (node for device in block.substation.devices.values() for node in device.nodes.values())
    ours = [node for node in nodes if node.name.ln_class == "GAPC"]
    stated = (node.value(f"HzRtg.{path}") for node in ours for path in names.SETTING_PATHS)
    found = {text_of(val).partition(".")[0] for val in stated if val is not None}
    return {hz for hz in (50, 60) if str(hz) in found} or {50, 60}
