"""Writing values into the server's model, so that no report shows half of a change."""

from collections import defaultdict
from typing import Any

from goose.data import Bits
from station.mms.library import call
from station.mms.model import Leaf, Model
from station.mms.values import Key, Values

# For each kind of value: the library's setter that reports, the one that does not, and its type.
_QUALITY = "Quality", "BitStringFromInteger", "u"
_TIME = "UTCTimeAttributeValue", "UtcTimeMs", "Q"
_TEXT = "VisibleStringAttributeValue", "VisibleString", "s"
_NUMBERS = {
    "BOOLEAN": ("BooleanAttributeValue", "Boolean", "b"),
    "FLOAT32": ("FloatAttributeValue", "Float", "f"),
    "INT32": ("Int32AttributeValue", "Int32", "i"),
    "Enum": ("Int32AttributeValue", "Int32", "i"),
}
_LOUDNESS = {"Timestamp": 0, "Quality": 1}


class Writer:
    """The library sends a report as soon as one member of a data set changes a second time, even
    under its lock. So all of a member's attributes but the last are written quietly."""

    def __init__(self, server: int, model: Model) -> None:
        self._server, self._model = server, model
        self._reported: Values = {}

    def __call__(self, values: Values) -> None:
        members: dict[Key, list[tuple[Leaf, Any]]] = defaultdict(list)
        for key, value in values.items():
            if (leaf := self._model.leaves.get(key)) and self._reported.get(key) != value:
                member = self._model.member_holding(key)
                members[member or key].append((leaf, value))
                if member:
                    self._reported[key] = value
        for changes in members.values():
            changes.sort(key=lambda change: _LOUDNESS.get(change[0].basic_type, len(_LOUDNESS)))
            for leaf, value in changes:
                self._set(leaf, value, is_reported=leaf is changes[-1][0])

    def _set(self, leaf: Leaf, value: Any, is_reported: bool) -> None:
        if isinstance(value, Bits):
            # The library counts a quality's bits from the other end.
            (loud, quiet, kind), value = _QUALITY, int(f"{value.value:0{value.length}b}"[::-1], 2)
        elif leaf.basic_type == "Timestamp":
            (loud, quiet, kind), value = _TIME, value // 1_000_000
        elif isinstance(value, str):
            (loud, quiet, kind), value = _TEXT, value.encode("ascii", "replace")
        elif leaf.basic_type in _NUMBERS:
            loud, quiet, kind = _NUMBERS[leaf.basic_type]
            value = int(value) if kind == "i" else value
        else:
            return
        if is_reported:
            call(f"IedServer_update{loud}", f"v:pp{kind}", self._server, leaf.pointer, value)
        else:
            held = call("IedServer_getAttributeValue", "p:pp", self._server, leaf.pointer)
            call(f"MmsValue_set{quiet}", f"v:p{kind}", held, value)
