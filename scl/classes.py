"""The common data classes of IEC 61850-7-3 that our devices use, and their templates."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple


class Da(NamedTuple):
    """A data attribute. `kind` is a basic type, or the name of a structure or an enumeration.

    `trigger` names each trigger option that it has, with spaces between.
    """

    name: str
    fc: str
    kind: str
    trigger: str = ""


@dataclass(frozen=True)
class DataObject:
    """`values` are by attribute path. An ENG or ENS has `enumeration`: its name and texts."""

    name: str
    cdc: str
    description: str = ""
    values: dict[str, str] = field(default_factory=dict)
    enumeration: tuple[str, dict[int, str]] | None = None
    extension: bool = False
    is_grouped: bool = False  # a setting that has a value in each setting group
    is_controlled: bool = False
    is_selected: bool = False  # before it is operated
    is_importable: bool = False  # a system configuration tool may set it, and no client can


STRUCTURES = {
    "AnalogueValueF": (Da("f", "", "FLOAT32"),),
    "AnalogueValueI": (Da("i", "", "INT32"),),
    "Vector": (Da("mag", "", "AnalogueValueF"), Da("ang", "", "AnalogueValueF")),
    "Originator": (Da("orCat", "", "OriginatorCategoryKind"), Da("orIdent", "", "Octet64")),
    **{
        f"Oper{kind}": (
            Da("ctlVal", "", kind),
            Da("origin", "", "Originator"),
            Da("ctlNum", "", "INT8U"),
            Da("T", "", "Timestamp"),
            Da("Test", "", "BOOLEAN"),
            Da("Check", "", "Check"),
        )
        for kind in ("BOOLEAN", "BehaviourModeKind")
    },
    "Cancel": (
        Da("ctlVal", "", "BOOLEAN"),
        Da("origin", "", "Originator"),
        Da("ctlNum", "", "INT8U"),
        Da("T", "", "Timestamp"),
        Da("Test", "", "BOOLEAN"),
    ),
    "ScaledValueConfig": (Da("scaleFactor", "", "FLOAT32"), Da("offset", "", "FLOAT32")),
}

CONTROL_MODELS = {
    0: "status-only",
    1: "direct-with-normal-security",
    2: "sbo-with-normal-security",
    3: "direct-with-enhanced-security",
    4: "sbo-with-enhanced-security",
}
ENUMERATIONS = {
    "BehaviourModeKind": {1: "on", 2: "blocked", 3: "test", 4: "test/blocked", 5: "off"},
    "CtlModelKind": CONTROL_MODELS,
    "OriginatorCategoryKind": dict(
        enumerate(
            (
                "not-supported",
                "bay-control",
                "station-control",
                "remote-control",
                "automatic-bay",
                "automatic-station",
                "automatic-remote",
                "maintenance",
                "process",
            )
        )
    ),
    "FaultLoopKind": {
        1: "PhaseAtoGround", 2: "PhaseBtoGround", 3: "PhaseCtoGround", 4: "PhaseAtoB",
        5: "PhaseBtoC", 6: "PhaseCtoA", 7: "Others",
    },
    "FaultDirectionKind": {0: "unknown", 1: "forward", 2: "backward", 3: "both"},
    "AutoReclosingKind": {
        1: "Ready", 2: "InProgress", 3: "Successful", 4: "WaitingForTrip", 5: "TripFromProtection",
        6: "FaultDisappeared", 7: "WaitToComplete", 8: "CBclosed", 9: "CycleUnsuccessful",
        10: "Unsuccessful", 11: "Aborted", 12: "NotReady",
    },
    "HealthKind": {1: "Ok", 2: "Warning", 3: "Alarm"},
}  # fmt: skip

_SELECTION_MS = 30_000

# Stands for the data object's own enumeration.
OWN_ENUMERATION = "Enum"

_Q_AND_T = (Da("q", "ST", "Quality", "qchg"), Da("t", "ST", "Timestamp"))
_MEASURED = (Da("q", "MX", "Quality", "qchg"), Da("t", "MX", "Timestamp"))
PARTS = {"WYE": dict.fromkeys(("phsA", "phsB", "phsC"), "CMV")}
_STATUS_ONLY = Da("ctlModel", "CF", "CtlModelKind", "dchg")


def _status(name: str, kind: str, trigger: str = "dchg") -> Da:
    return Da(name, "ST", kind, trigger)


def _setting(name: str, kind: str) -> tuple[Da, ...]:
    return (Da(name, "SP", kind, "dchg"),)


def _nameplate(*names: str) -> tuple[Da, ...]:
    return tuple(Da(name, "DC", "VisString255") for name in names)


CLASSES: dict[str, tuple[Da, ...]] = {
    "SPS": (_status("stVal", "BOOLEAN"), *_Q_AND_T),
    "INS": (_status("stVal", "INT32", "dchg dupd"), *_Q_AND_T),
    "ENS": (_status("stVal", OWN_ENUMERATION, "dchg dupd"), *_Q_AND_T),
    "VSS": (_status("stVal", "VisString255"), *_Q_AND_T),
    "BCR": (_status("actVal", "INT64"), *_Q_AND_T, Da("pulsQty", "CF", "FLOAT32", "dchg")),
    "ACT": (*(_status(n, "BOOLEAN") for n in ("general", "phsA", "phsB", "phsC")), *_Q_AND_T),
    "ACD": (_status("general", "BOOLEAN"), _status("dirGeneral", "FaultDirectionKind"), *_Q_AND_T),
    "SPC": (_status("stVal", "BOOLEAN"), *_Q_AND_T, _STATUS_ONLY),
    "DPC": (_status("stVal", "Dbpos"), *_Q_AND_T, _STATUS_ONLY),
    "ENC": (_status("stVal", OWN_ENUMERATION), *_Q_AND_T, _STATUS_ONLY),
    "SAV": (
        Da("instMag", "MX", "AnalogueValueI"),
        Da("q", "MX", "Quality", "qchg"),
        Da("sVC", "CF", "ScaledValueConfig", "dchg"),
    ),
    "MV": (Da("mag", "MX", "AnalogueValueF", "dchg dupd"), *_MEASURED),
    "CMV": (Da("cVal", "MX", "Vector", "dchg dupd"), *_MEASURED),
    "WYE": (),
    "ORG": _setting("setSrcRef", "ObjRef"),
    "SPG": _setting("setVal", "BOOLEAN"),
    "ING": _setting("setVal", "INT32"),
    "ENG": _setting("setVal", OWN_ENUMERATION),
    "VSG": _setting("setVal", "VisString255"),
    "ASG": _setting("setMag", "AnalogueValueF"),
    "DPL": _nameplate("vendor"),
    "LPL": (*_nameplate("vendor", "swRev", "configRev"), Da("ldNs", "EX", "VisString255")),
}


def enumerated(name: str, cdc: str, kind: str, value: str) -> DataObject:
    values = {"stVal": value} | ({"ctlModel": "status-only"} if cdc == "ENC" else {})
    return DataObject(name, cdc, values=values, enumeration=(kind, ENUMERATIONS[kind]))


def controlled(data: DataObject) -> DataObject:
    values = data.values | {"ctlModel": ENUMERATIONS["CtlModelKind"][1]}
    return replace(data, values=values, is_controlled=True)


def selected(data: DataObject) -> DataObject:
    values = {"ctlModel": CONTROL_MODELS[4], "sboTimeout": str(_SELECTION_MS)}
    return replace(data, values=data.values | values, is_controlled=True, is_selected=True)


def attributes_of(data: DataObject) -> list[Da]:
    found = [
        da._replace(fc="SE", trigger="") if data.is_grouped else da for da in CLASSES[data.cdc]
    ]
    kind = data.enumeration[0] if data.enumeration else "BOOLEAN"
    if data.is_selected:
        found.append(Da("sboTimeout", "CF", "INT32U", "dchg"))
        found += [Da("SBOw", "CO", f"Oper{kind}"), Da("Cancel", "CO", "Cancel")]
    return found + ([Da("Oper", "CO", f"Oper{kind}")] if data.is_controlled else [])


def behaviour() -> DataObject:
    return enumerated("Beh", "ENS", "BehaviourModeKind", "on")
