"""The station as the test set needs it: what to play, with which ratings, and whom to hear."""

import difflib
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from ied.config import RelayConfig
from ied.engineering import loader
from ied.engineering.overrides import Overrides
from logic.nameplate import Nameplate, Rotation
from logic.system import LINE, LineSettings
from scl.bindings import Bindings, is_bound
from scl.document import attribute
from scl.model import Substation
from testbed.equipment.devices import Equipment, equipment_of
from testbed.testset import foreign, signals
from testbed.testset.plan import Mistake, Plan, within
from testbed.testset.signals import Member, Signal


@dataclass
class Stand:
    """`trips` has the signal that opens each breaker. Unless it `knows_kv`, that is a guess."""

    substation: Substation
    equipment: Equipment
    plate: Nameplate
    knows_kv: bool
    is_offline: bool
    trips: dict[str, Signal] = field(default_factory=dict)
    _members: dict[str, list[Member]] = field(default_factory=dict)
    _signals: dict[object, Signal] = field(default_factory=dict)

    @property
    def hz(self) -> int:
        return self.plate.frequency_hz

    @property
    def volts(self) -> float:
        """Nominal, to earth."""
        if not self.knows_kv:
            raise Mistake("the SCL does not give the voltage; add kv under [station]")
        return self.plate.kv * 1e3 / math.sqrt(3)

    def relay(self, ied: str) -> RelayConfig | None:
        """The one that runs in this process."""
        relays = self.equipment.relays if self.is_offline else ()
        return next((relay for relay in relays if relay.name == ied), None)

    def members(self, ied: str) -> list[Member]:
        if ied not in self._members:
            self._members[ied] = signals.members_of(self.substation, ied)
        return self._members[ied]

    def signal(self, ied: str, name: str, circuit: int | None, equals: int | None) -> Signal:
        if (key := (ied, name, circuit, equals)) not in self._signals:
            self._signals[key] = signals.find_signal(self.members(ied), *key, self.relay(ied))
        return self._signals[key]

    def breaker(self, name: str) -> str:
        return chosen(name, (its.name for its in self.equipment.breakers), "breaker")


def chosen(name: str, known: Iterable[str], what: str) -> str:
    """In any letter case."""
    names = list(dict.fromkeys(known))
    by_capitals = {its.upper(): its for its in names}
    if name in names or name.strip().upper() in by_capitals:
        return name if name in names else by_capitals[name.strip().upper()]
    close = [by_capitals[its] for its in difflib.get_close_matches(name.upper(), by_capitals, 3)]
    remedy = f"use {' or '.join(close or names[:12])}" if names else "remove it"
    raise Mistake(f"there is no {what} {name[:60]!r}; {remedy}")


def set_up(substation: Substation, plan: Plan, overrides: Overrides, is_offline: bool) -> Stand:
    ours = loader.relay_names(substation)
    tested: dict[str, tuple[str | int, ...]] = {}
    for n, test in enumerate(plan.test):
        for k, expectation in enumerate(test.expect):
            with within(*(place := ("test", n, "expect", k, "ied"))):
                ied = chosen(expectation.ied, substation.devices, "IED")
                if is_offline and ied not in ours:
                    raise Mistake(f"{ied} is no vied relay, so it cannot run here; add --interface")
            tested.setdefault(ied, place)

    has_ours = any(ied in ours for ied in tested)
    own = equipment_of(substation, overrides) if has_ours else Equipment([], [], [])
    others = [ied for ied in tested if ied not in ours]
    given = plan.station.model_dump(exclude_none=True)
    if "rotation" in given:
        given["rotation"] = Rotation[given["rotation"]]
    ratings = (_ratings_of(own) if has_ours else foreign.ratings_in(substation, others)) | given
    if "frequency_hz" not in ratings:
        raise Mistake("the SCL does not give the frequency; add frequency_hz", "station")
    plate = Nameplate.estimated(**ratings)

    equipment = foreign.extended(own, substation, others, plan.inputs, plate.frequency_hz)
    # Whatever else a relay hears, such as another vendor's permissive, is not ours to send.
    heard = {its.reference for ied in tested for its in signals.goose_blocks(substation, ied)}
    breakers = [
        its
        for its in equipment.breakers
        if its.control.gocb_ref not in heard
        and any(leaf.basic_type == "Dbpos" for data in its.members for leaf in data.leaves())
    ]
    if not equipment.units:
        raise Mistake(
            f"{next(iter(tested))} subscribes to no stream in the SCL; name one under [inputs], "
            'as in M_I = "MU_NAME:1"',
            *next(iter(tested.values())),
        )
    equipment = Equipment(equipment.relays, equipment.units, breakers)
    stand = Stand(substation, equipment, plate, "kv" in ratings, is_offline)
    for breaker in breakers:
        stand.trips[breaker.name] = _trip_of(stand, breaker.control.gocb_ref, others)
    return stand


def _ratings_of(equipment: Equipment) -> dict[str, Any]:
    relay, system = equipment.relays[0], equipment.system
    line = LineSettings(**relay.sheets[0].get(LINE, {}))
    return {
        "topology": relay.topology,
        "frequency_hz": system.frequency_hz,
        "kv": system.nominal_kv,
        "rated_current_a": system.rated_current_a,
        "rotation": system.rotation,
        "length_km": line.length_km,
        "z1_ohm": complex(line.r1_ohm, line.x1_ohm),
        "z0_ohm": complex(line.r0_ohm, line.x0_ohm),
    }


def _trip_of(stand: Stand, gocb_ref: str, others: list[str]) -> Signal:
    """The trips that the breaker's ExtRefs name; if none, those of the other vendors' relays."""
    substation, bindings = stand.substation, Bindings(stand.substation)
    device = foreign.publisher_of(substation, gocb_ref)
    members = []
    for ext_ref in filter(is_bound, device.ext_refs):
        is_trip = attribute(ext_ref, "intAddr").startswith("Trip")
        if is_trip or (attribute(ext_ref, "lnClass"), attribute(ext_ref, "doName")) == (
            "PTRC",
            "Tr",
        ):
            with signals.passed_over():
                its = bindings.source_of(ext_ref, device.name)
                if its.control.is_goose and its.data.basic_type == "BOOLEAN":
                    members.append(Member(its.control, its.position, its.node, its.data))
    members = members or [its for i in others for its in signals.trip_members(stand.members(i))]
    return Signal(tuple(member.point() for member in members))
