"""What the data model's attributes should hold, from what the station knows of the relay."""

import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from goose import data
from ied import names
from ied.outputs import Outputs, attribute_value
from logic.bay import SettingSheet
from logic.function import AnyFunction
from scl.document import text_of
from scl.model import Device, NodeName
from station.panel import Panel

# Node, path and functional constraint.
Key = tuple[NodeName, str, str]
Values = dict[Key, Any]

_ATTRIBUTES = ("general", "stVal", "dirGeneral", "phsA", "phsB", "phsC")
_HEALTH_OK, _HEALTH_WARNING, _HEALTH_ALARM = 1, 2, 3


class Mirror:
    """Each method gives a set of values that belong together."""

    def __init__(self, device: Device, panel: Panel) -> None:
        self._device, self._panel, self._view = device, panel, panel.view
        self._nodes = {(name.prefix, name.ln_class, name.inst): name for name in device.nodes}
        self._shown: dict[tuple[NodeName, str], Any] = {}
        self._records_before = len(panel.store.reports)

    def of_class(self, ln_class: str) -> list[NodeName]:
        return [name for name in self._device.nodes if name.ln_class == ln_class]

    def node_of(self, function: AnyFunction, circuit: int) -> NodeName | None:
        return self._nodes.get((function.prefix, function.ln_class, str(circuit)))

    def outputs(self, changed: Iterable[Outputs]) -> Values:
        values: Values = {}
        mod = self._view.device.mod
        for its in changed:
            for output in (*its.function.outputs, *its.function.sends):
                if node := self.node_of(its.function, its.circuit):
                    values[node, f"{output.data_object}.t", "ST"] = its.changed_utc_ns
                    for name in ("q", *_ATTRIBUTES):
                        values[node, f"{output.data_object}.{name}", "ST"] = attribute_value(
                            its, output, name, mod
                        )
        return values

    def settings(self, sheets: Sequence[SettingSheet], constraints: Sequence[str]) -> Values:
        return {
            (node, f"{setting.scl_name}.{names.setting_class(setting)[1]}", fc): value
            for circuit, sheet in enumerate(sheets, 1)
            for function, its in sheet.items()
            if (node := self.node_of(function, circuit))
            for name, value in its.items()
            for setting in [function.declared[name]]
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

    def status(self) -> Values:
        view = self._view
        values: Values = {}

        def show(node: NodeName, **objects: Any) -> None:
            for name, value in objects.items():
                values.update(self._stamped(node, name, "ST", True, stVal=value))

        is_sound = view.is_ready and all(its["ok"] for its in view.goose)
        health = _HEALTH_OK if is_sound else _HEALTH_WARNING if view.is_ready else _HEALTH_ALARM
        for node in self._device.nodes:
            show(node, Beh=view.device.mod)
        for node in self.of_class("LLN0"):
            show(node, Mod=view.device.mod, Health=health)
        for node in self.of_class("LPHD"):
            show(
                node, Sim=view.device.sim, PhyHealth=_HEALTH_OK if view.is_alive else _HEALTH_ALARM
            )
        for node in self.of_class("RDRE"):
            show(
                node,
                RcdMade=self._panel.records_made > 0,
                FltNum=self._records_before + self._panel.records_made,
            )
        streams = ((its.reference, its.format.conf_rev) for its in view.config.streams)
        goose = ((its.control.gocb_ref, its.control.conf_rev) for its in view.config.subscriptions)
        for ln_class, wanted, summaries in (
            ("LSVS", streams, view.streams),
            ("LGOS", goose, view.goose),
        ):
            pairs = dict(zip(wanted, summaries, strict=False))
            for ((_, conf_rev), its), node in zip(
                pairs.items(), self._supervisors(ln_class, [ref for ref, _ in pairs]), strict=False
            ):
                counts = {
                    name: its["counters"][key] % 2**31
                    for name, key in names.COUNTER_OBJECTS[ln_class].items()
                }
                differs = its["conf_rev"] not in (0, conf_rev)
                show(
                    node,
                    St=its["ok"],
                    SimSt=its["simulated"],
                    NdsCom=differs,
                    LastStNum=its.get("st_num", 0) % 2**31,
                    **counts,
                )
                show(node, ConfRevNum=conf_rev % 2**31, RxConfRevNum=its["conf_rev"] % 2**31)
        return values

    def _supervisors(self, ln_class: str, references: list[str]) -> Iterator[NodeName]:
        """The node that names each control block, or else the next that names none of them."""
        named: dict[str, NodeName] = {}
        for node in self.of_class(ln_class):
            stated = self._device.nodes[node].value(
                f"{'SvCBRef' if ln_class == 'LSVS' else 'GoCBRef'}.setSrcRef"
            )
            named[text_of(stated) if stated is not None and text_of(stated) else str(node)] = node
        blocks = [
            f"{reference.partition('$')[0]}.{reference.rpartition('$')[2]}"
            for reference in references
        ]
        spare = (node for block, node in named.items() if block not in blocks)
        for block in blocks:
            yield named.get(block) or next(spare, NodeName("", "", "", ""))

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
