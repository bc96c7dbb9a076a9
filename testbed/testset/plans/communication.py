"""Plans for any device of an SCL file, which need none of its settings."""

import math
from typing import Any

from ied.engineering import loader
from ied.engineering.overrides import Overrides
from scl.document import SclError
from scl.model import Substation
from testbed.testset import foreign, signals
from testbed.testset.plan import Plan
from testbed.testset.plans.draft import Draft, Part, at
from testbed.testset.stand import Stand, set_up

_LOAD_PU, _FAULT_PU, _FAULT_VOLTAGE_PU = 0.5, 10.0, 0.1
_PREFAULT_S, _FAULT_S, _RECOVERY_S = 1.0, 0.5, 2.0
_MOST_MS = 500
_LISTED_SIGNALS = 40
_RETRIES = 2


def _begin(substation: Substation, ied: str, ratings: Part, title: str) -> tuple[Draft, Stand]:
    """With the ratings and inputs written out, where the device is another vendor's."""
    head: Part = {"title": f"{title} of {ied}", "retries": _RETRIES}
    warnings = []
    if ied not in loader.relay_names(substation):
        head["station"] = foreign.ratings_in(substation, [ied]) | ratings
        for key, option in (
            ("frequency_hz", "frequency"),
            ("kv", "kv"),
            ("rated_current_a", "rated-current"),
        ):
            if key not in head["station"]:
                raise SclError(
                    f"{substation.document.file}: does not give the ratings of {ied}; "
                    f"write a plan with 'vied plan' and --{option}"
                )
        blocks = foreign.subscribed(substation, [ied])
        if not any(not block.is_goose for block in blocks):
            blocks = foreign.likely_streams(substation, ied)
            warnings.append(
                f"{ied} subscribes to no stream in the SCL: check those under [inputs]."
            )
        head["inputs"] = foreign.default_inputs(blocks)
    bare: Any = {"name": "-", "states": [{}], "expect": [{"ied": ied, "signal": "-"}]}
    stand = set_up(substation, Plan(**head, test=[bare]), Overrides(), False)
    if not signals.goose_blocks(substation, ied):
        raise SclError(f"{substation.document.file}: {ied} publishes no GOOSE; name another IED")
    return Draft(head, warnings=warnings), stand


def _signal(draft: Draft, stand: Stand, ied: str, given: str | None) -> str:
    members = stand.members(ied)
    if given or signals.trip_members(members):
        return given or signals.TRIP
    flags = [its.reference for its in members if its.data.basic_type == "BOOLEAN"]
    if not flags:
        raise SclError(
            f"{stand.substation.document.file}: {ied} publishes no Boolean; add its trip"
        )
    draft.warnings.append(f"{ied} publishes no PTRC trip, so {flags[0]} stands in: see --signal.")
    return flags[0]


def _load_and_fault(stand: Stand) -> tuple[Part, Part]:
    """Load that enters by the first set of currents and leaves by the last; then a close fault."""
    sets = [label[:-1] for label in stand.equipment.quantities if label.endswith("A")]
    currents, voltages = ([its for its in sets if its.endswith(kind)] for kind in "IV")
    amperes = stand.plate.rated_current_a
    load: Part = dict.fromkeys(voltages, stand.volts)
    # The two circuits of a line carry it together.
    half = len(currents) // 2 if len(voltages) == 2 and len(currents) == 4 else 1
    load |= dict.fromkeys(currents[-half:], at(_LOAD_PU * amperes, 180))
    load |= dict.fromkeys(currents[:half], at(_LOAD_PU * amperes, 0))
    fault: Part = dict.fromkeys(voltages, _FAULT_VOLTAGE_PU * stand.volts)
    fault |= dict.fromkeys(currents, at(_FAULT_PU * amperes, -80))
    return load, {"seconds": _FAULT_S, "offset_ms": 20} | fault


def communication(substation: Substation, ied: str, ratings: Part, signal: str | None) -> Draft:
    draft, stand = _begin(substation, ied, ratings, "Communication")
    draft.notes.append(
        "These tests name behaviours of IEC 61850; they are no conformance certificate. Where the "
        "device's PIXIT declares another response, change what is expected."
    )
    answer = {"ied": ied, "signal": _signal(draft, stand, ied, signal)}
    load, fault = _load_and_fault(stand)

    def add(name: str, expect: Part, *states: Part, **more: Any) -> None:
        draft.tests.append({"name": f"{ied} {name}", **more, "states": states, "expect": [expect]})

    def loaded(seconds: float) -> Part:
        return {"seconds": seconds} | load

    blocks = signals.goose_blocks(substation, ied)
    for block in blocks:
        name = (
            block.name if [its.name for its in blocks].count(block.name) == 1 else block.reference
        )
        steady = loaded(math.ceil(2.5 * block.retransmission_ms[1] / 1e3))
        checks = ("configuration", "repetition", "time-allowed")
        draft.tests.append({
            "name": f"{ied} {name}: agrees with the SCL, counts sqNum, and repeats in time",
            "states": [steady],
            "expect": [{"ied": ied, "goose": its, "block": name} for its in checks],
        })  # fmt: skip
    before = loaded(_PREFAULT_S)
    trips, holds = answer | {"max_ms": _MOST_MS}, answer | {"never": True}
    add("answers a fault in good samples", trips, before, fault)
    needs = draft.tests[-1]["name"]
    for name, check in (
        ("raises stNum and zeroes sqNum at a change", "state-change"),
        ("repeats a change within its time allowed to live", "time-allowed"),
    ):
        add(name, {"ied": ied, "goose": check}, before, fault, loaded(2), needs=needs)

    during = {"from_s": _PREFAULT_S, "until_s": _PREFAULT_S + _FAULT_S}
    # The flag comes just ahead of the fault, so that no good sample has any of it.
    damage: Part
    flagged = {"from_s": _PREFAULT_S - 0.005}
    for name, damage in (
        ("invalid", {"invalid": 1}),
        ("marked as a test", {"test": True}),
        ("simulated, while LPHD.Sim is off", {"simulated": True}),
    ):
        name = f"ignores a fault in samples that are {name}"
        add(name, holds, before, fault, damage=damage | flagged, needs=needs)
    for unit in stand.equipment.units:
        quarter = unit.format.rate_hz // (4 * stand.hz)
        for name, damage in (
            ("is lost", {"loss": 1}),
            ("loses one frame in a hundred", {"loss": 0.01}),
            ("is late, and out of order", {"delay_ms": 20, "jitter_ms": 2}),
            ("is unsynchronised, and a quarter cycle off", {"smp_synch": 0, "jump": quarter}),
        ):
            more = {"damage": {"unit": unit.name} | damage | during, "needs": needs}
            add(f"holds while {unit.name} {name}", holds, before, loaded(2 * _FAULT_S), **more)
    after = loaded(_PREFAULT_S + _FAULT_S + _RECOVERY_S)
    for name, damage in (("lost", {"loss": 1}), ("invalid", {"invalid": 1})):
        name = f"answers again {_RECOVERY_S:g} s after its samples were {name}"
        add(name, trips, after, fault, damage=damage | during, needs=needs)
    return draft


def starter(substation: Substation, ied: str, ratings: Part, signal: str | None) -> Draft:
    """A few tests to go on from, and the names that the device offers."""
    draft, stand = _begin(substation, ied, ratings, "Protection")
    answer = {"ied": ied, "signal": _signal(draft, stand, ied, signal)}
    load, fault = _load_and_fault(stand)
    breakers = [its.name for its in stand.equipment.breakers]
    draft.notes.append(f"Inputs: {', '.join([*stand.equipment.quantities, *breakers])}")
    references = list(dict.fromkeys(its.reference for its in stand.members(ied)))
    draft.notes.append(f"Signals: {', '.join(references[:_LISTED_SIGNALS])}")
    before = {"seconds": _PREFAULT_S} | load
    draft.tests += [
        {
            "name": "a close fault",
            "states": [before, fault],
            "angles_deg": [0, 30, 60, 90],
            "expect": [answer | {"max_ms": 60}],
        },
        {
            "name": "load",
            "needs": "a close fault",
            "states": [before, {"seconds": 1.0}],
            "expect": [answer | {"never": True}],
        },
    ]
    return draft
