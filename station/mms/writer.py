"""Writing values into the server's model, so that every block reports each change, whole."""

from collections.abc import Iterator
from itertools import accumulate
from typing import Any

from goose.data import Bits, utc_time
from ied.engineering.served import Key
from ied.live.host_clock import clock_quality
from station.mms.library import call
from station.mms.model import Leaf, Model
from station.mms.values import Values


class Writer:
    """Call it with the model locked.

    The library triggers the blocks whose data set holds the very attribute that was updated. It
    sends a report as soon as one member is triggered again for the same reason. So all values go
    in quietly first, and then one attribute announces the change of each member, for each reason.
    """

    def __init__(self, server: int, model: Model) -> None:
        self._server, self._model = server, model
        self._written: Values = {}

    def __call__(self, values: Values) -> None:
        leaves = self._model.leaves
        changes = {
            key: value
            for key, value in values.items()
            # A client writes to SE behind our back.
            if key in leaves and (self._written.get(key) != value or key[2] == "SE")
        }
        if not changes:
            return
        announcers, time_quality = self._announcers(changes), clock_quality().time_quality
        before = {key: call("MmsValue_clone", "p:p", self._held(key)) for key in announcers}
        for key, value in changes.items():
            _set(self._held(key), leaves[key], value, time_quality)
        self._written |= changes
        for key, old in before.items():
            new = call("MmsValue_clone", "p:p", self._held(key))
            call("MmsValue_update", "b:pp", self._held(key), old)
            call("IedServer_updateAttributeValue", "v:ppp", self._server, leaves[key].pointer, new)
            for copy in (old, new):
                call("MmsValue_delete", "v:p", copy)

    def _held(self, key: Key) -> int:
        pointer = self._model.leaves[key].pointer
        return int(call("IedServer_getAttributeValue", "p:pp", self._server, pointer))

    def _announcers(self, changes: Values) -> list[Key]:
        """The smallest members choose first, since their choice also serves those around them."""
        members, leaves = self._model.reported_members(), self._model.leaves
        needs = [
            (member, reason, key)
            for key in changes
            for member in _wholes(key)
            if member in members
            for reason in sorted(leaves[key].triggers)
        ]
        chosen: list[Key] = []
        served: set[tuple[Key, str]] = set()
        for member, reason, key in sorted(needs, key=lambda need: -len(need[0][1])):
            if (member, reason) not in served:
                chosen.append(key)
                served |= {(whole, its) for whole in _wholes(key) for its in leaves[key].triggers}
        return chosen


def _wholes(key: Key) -> Iterator[Key]:
    """An attribute, and all that it is part of, up to its node."""
    node, path, fc = key
    return ((node, its, fc) for its in ("", *accumulate(path.split("."), "{}.{}".format)))


def _set(held: int, leaf: Leaf, value: Any, time_quality: int) -> None:
    """A value of the wrong kind, as when a file has changed a type, leaves it as it is."""
    kind = leaf.basic_type
    if isinstance(value, Bits):
        if kind == "Quality":
            call("MmsValue_setBitStringFromIntegerBigEndian", "v:pu", held, value.value)
    elif isinstance(value, str):
        if kind == "Unicode255":
            call("MmsValue_setMmsString", "v:ps", held, value)
        elif kind.startswith("VisString") or kind == "ObjRef":
            call("MmsValue_setVisibleString", "v:ps", held, value.encode("ascii", "replace"))
    elif kind == "Timestamp":
        call("MmsValue_setUtcTimeByBuffer", "v:ps", held, utc_time(int(value), time_quality))
    elif kind == "BOOLEAN":
        call("MmsValue_setBoolean", "v:pb", held, bool(value))
    elif kind == "Dbpos":
        call("MmsValue_setBitStringFromIntegerBigEndian", "v:pu", held, int(value))
    elif kind.startswith("FLOAT"):
        call("MmsValue_setDouble", "v:pd", held, value)
    elif kind.startswith("INT") and kind.endswith("U"):
        call("MmsValue_setUint32", "v:pu", held, round(value))
    elif kind == "INT64":
        call("MmsValue_setInt64", "v:pq", held, round(value))
    elif kind.startswith("INT") or kind == "Enum":
        call("MmsValue_setInt32", "v:pi", held, round(value))
