"""What the data model's attributes should hold, from what the station knows of the relay."""

import cmath
import math
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from goose import data
from ied import names
from ied.behaviour import Mod
from ied.engineering import supervision
from ied.engineering.served import Key, Served
from ied.events import Event
from ied.outputs import Outputs, attribute_value
from logic.bay import SettingSheet
from logic.function import AnyFunction, Mode
from logic.functions.breaker_control import BREAKER_CONTROL
from logic.functions.trip import TRIP
from logic.system import SYSTEM
from scl.model import NodeName
from station.panel import Panel

Values = dict[Key, Any]

_ATTRIBUTES = ("general", "stVal", "dirGeneral", "phsA", "phsB", "phsC")
_HEALTH_OK, _HEALTH_WARNING, _HEALTH_ALARM = 1, 2, 3
_LOOPS = {"AG": 1, "BG": 2, "CG": 3, "AB": 4, "BC": 5, "CA": 6, "ABG": 4, "BCG": 5, "CAG": 6}
_OTHER_LOOP = 7
_DOUBLE_POINTS = {"intermediate": 0, "open": 1, "closed": 2, "unknown": 3}
_PULSE_S = 1.0  # long enough for a client that polls
_LONGEST_TEXT = 255


class Mirror:
    """Each method gives a set of values that belong together."""

    def __init__(self, served: Served, panel: Panel) -> None:
        self._served, self._panel, self._view = served, panel, panel.view
        self._device = device = served.device
        self._nodes = {(name.prefix, name.ln_class, name.inst): name for name in device.nodes}
        self._shown: dict[tuple[NodeName, str], Any] = {}
        self._supervisors = {
            ln_class: supervision.supervisors(device, self._view.config, ln_class)
            for ln_class in supervision.POINTERS
        }
        self._fault_number, self._pulse_end_s = len(panel.store.reports), 0.0

    def of_class(self, ln_class: str) -> list[NodeName]:
        return [name for name in self._device.nodes if name.ln_class == ln_class]

    def node_of(self, function: AnyFunction, circuit: int) -> NodeName | None:
        return self._nodes.get((function.prefix, function.ln_class, str(circuit)))

    def circuit_of(self, node: NodeName, function: AnyFunction) -> int | None:
        circuits = function.instances(self._view.config.topology, self._view.config.circuits)
        return next((n for n in circuits if self.node_of(function, n) == node), None)

    def position(self, circuit: int) -> str:
        return self._view.position(circuit)

    def stated(self, attributes: Iterable[Key]) -> Values:
        """The first values. What nothing fills, and the SCL gives no value, stays invalid."""
        stated, values = self._served.values, dict[Key, Any]()
        for key in attributes:
            node, path, _ = key
            if (node, path) in stated:
                values[key] = stated[node, path]
            elif path.endswith(".q"):
                values[key] = data.GOOD if (node, f"{path[:-1]}stVal") in stated else data.INVALID
            elif path.endswith(".t"):
                values[key] = 0
        for ln_class, pointer in supervision.POINTERS.items():
            blocks = supervision.subscribed(self._view.config, ln_class)
            for node, number in self._supervisors[ln_class].items():
                values[node, pointer, "SP"] = "" if number is None else blocks[number]
        system: dict[str, Any] = dict(self._view.config.sheets[0][SYSTEM])
        for node in self.of_class("TVTR"):
            values[node, "VRtg.setMag.f", "SP"] = system["nominal_kv"] * 1e3
            values[node, "HzRtg.setMag.f", "SP"] = system["frequency_hz"]
        return values

    def outputs(self, changed: Iterable[Outputs]) -> Values:
        values: Values = {}
        mod = self._view.device.mod
        for its in changed:
            for output in names.outputs_of(its.function):
                if node := self.node_of(its.function, its.circuit):
                    shown = [
                        attribute_value(its, output, name, mod) for name in ("q", *_ATTRIBUTES)
                    ]
                    parts = dict(zip(("q", *_ATTRIBUTES), shown, strict=True))
                    for name, value in (parts | {"t": its.changed_utc_ns}).items():
                        values[node, f"{output.data_object}.{name}", "ST"] = value
        return values

    def settings(self, sheets: Sequence[SettingSheet], constraints: Sequence[str]) -> Values:
        """At each path that a file can have a value at."""
        return {
            (node, f"{function.declared[name].scl_name}.{path}", fc): value
            for circuit, sheet in enumerate(sheets, 1)
            for function, its in sheet.items()
            if (node := self.node_of(function, circuit))
            for name, value in its.items()
            for path in names.SETTING_PATHS
            for fc in constraints
        }

    def _stamped(
        self, node: NodeName, name: str, fc: str, known: bool, **parts: Any
    ) -> Iterator[tuple[Key, Any]]:
        """Nothing, if the object already shows this."""
        quality = data.GOOD if known else data.INVALID
        quality = data.as_test(quality) if self._view.device.mod.is_test else quality
        if self._shown.get((node, name)) != (parts, quality):
            self._shown[node, name] = parts, quality
            parts = {"t": time.time_ns(), "q": quality} | parts
            yield from (
                ((node, f"{name}.{path.replace('_', '.')}", fc), value)
                for path, value in parts.items()
            )

    def _states(self, node: NodeName, /, **objects: Any) -> Values:
        return {
            key: value
            for name, state in objects.items()
            for key, value in self._stamped(node, name, "ST", True, stVal=state)
        }

    def status(self) -> Values:
        view, device = self._view, self._view.device
        off = {
            self.node_of(its.function, its.circuit) for its in view.outputs if its.mode == Mode.OFF
        }
        values: Values = {}
        for node in self._device.nodes:
            values |= self._states(node, Beh=Mod.OFF if node in off else device.mod)
        health, reason = self._health()
        for node in self.of_class("LLN0"):
            values |= self._states(node, Mod=device.mod, Health=health)
            values |= self._states(node, **{names.HEALTH_REASON: reason[:_LONGEST_TEXT]})
        for node in self.of_class("LPHD"):
            alive = _HEALTH_OK if view.is_alive else _HEALTH_ALARM
            values |= self._states(node, Sim=device.sim, PhyHealth=alive, Proxy=False)
        for node in self.of_class(BREAKER_CONTROL.ln_class):
            if circuit := self.circuit_of(node, BREAKER_CONTROL):
                position = _DOUBLE_POINTS[self.position(circuit)]
                is_known = view.is_alive and position != _DOUBLE_POINTS["unknown"]
                values.update(self._stamped(node, "Pos", "ST", is_known, stVal=position))
        return values | self._recorder() | self._subscriptions()

    def _health(self) -> tuple[int, str]:
        """An alarm if it would not trip now; a warning if it would, but lacks an input."""
        view = self._view
        if reason := view.why_not_ready:
            return _HEALTH_ALARM, reason
        for name, its in (
            *(("sv_id", s) for s in view.streams),
            *(("gocb_ref", g) for g in view.goose),
        ):
            if not its["ok"]:
                return _HEALTH_WARNING, f"{its[name]}: {its['reason']}"
        return _HEALTH_OK, ""

    def _recorder(self) -> Values:
        is_fresh, values = time.monotonic() < self._pulse_end_s, dict[Key, Any]()
        for node in self.of_class("RDRE"):
            values |= self._states(node, RcdMade=is_fresh, FltNum=self._fault_number)
        return values

    def _subscriptions(self) -> Values:
        view, values = self._view, dict[Key, Any]()
        for ln_class, summaries, revisions in (
            ("LSVS", view.streams, [its.format.conf_rev for its in view.config.streams]),
            ("LGOS", view.goose, [its.control.conf_rev for its in view.config.subscriptions]),
        ):
            for node, number in self._supervisors[ln_class].items():
                if number is None or number >= len(summaries):
                    values |= self._states(node, St=False)
                    continue
                its, expected = summaries[number], revisions[number]
                values |= self._states(
                    node,
                    St=its["ok"] and view.is_alive,
                    SimSt=its["simulated"],
                    NdsCom=its["needs_commissioning"],
                    LastStNum=its.get("st_num", 0) % 2**31,
                    ConfRevNum=expected % 2**31,
                    RxConfRevNum=its["conf_rev"] % 2**31,
                )
                for name, key in names.COUNTER_OBJECTS[ln_class].items():
                    count = its["counters"][key]
                    parts = {"stVal": count % 2**31, "actVal": count}
                    values.update(self._stamped(node, name, "ST", True, **parts))
        return values

    def of_event(self, event: Event) -> Iterator[Values]:
        """One set after another."""
        if event.kind == "record":
            # RcdMade falls first, so that it rises for a record that closely follows another.
            self._pulse_end_s = 0.0
            yield self._recorder()
            self._fault_number += 1
            self._pulse_end_s = time.monotonic() + _PULSE_S
            yield self._recorder()
        elif event.kind == "fault":
            for circuit, sheet in enumerate(self._view.sheets, 1):
                node = self._nodes.get(("", "RFLO", str(circuit)))
                if node and sheet.get(TRIP, {}).get("breaker") == event.details["breaker"]:
                    yield self._fault(node, event)

    def _fault(self, node: NodeName, event: Event) -> Values:
        found, when = event.details, event.time_ns
        km, ohms = found["location_km"], complex(*(found["z_ohm"] or ()))
        impedance = {"cVal_mag_f": abs(ohms), "cVal_ang_f": math.degrees(cmath.phase(ohms))}
        loop = _LOOPS.get(found["type"], _OTHER_LOOP)
        return dict(
            (
                *self._stamped(node, "FltLoop", "ST", bool(found["type"]), stVal=loop, t=when),
                *self._stamped(node, "FltDiskm", "MX", km is not None, mag_f=km or 0.0, t=when),
                *self._stamped(node, "FltZ", "MX", bool(found["z_ohm"]), **impedance, t=when),
            )
        )

    def measurements(self) -> Values:
        measured = self._view.measured[1]
        values: Values = {}
        for site, node in zip(self._view.buffer.sites, self.of_class("MMXU"), strict=False):
            for name, quantity in (("A", "I"), ("PhV", "V")):
                for letter in names.PHASE_LETTERS:
                    its = measured["phasors"].get(names.channel_label(site, quantity, letter)) or {}
                    parts = {"cVal_mag_f": its.get("rms", 0.0), "cVal_ang_f": its.get("deg", 0.0)}
                    values.update(
                        self._stamped(node, f"{name}.phs{letter}", "MX", bool(its), **parts)
                    )
            power = measured["power"][site.name] or {}
            for name, key in (("TotW", "mw"), ("TotVAr", "mvar")):
                values.update(
                    self._stamped(node, name, "MX", bool(power), mag_f=power.get(key, 0.0) * 1e6)
                )
            values.update(
                self._stamped(node, "Hz", "MX", bool(measured["hz"]), mag_f=measured["hz"] or 0.0)
            )
        return values
