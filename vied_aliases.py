"""The names of release 0.1.0 that have since moved, so that scripts written for it still run.

Importing this module, as each package with a moved name does, makes them importable.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from operator import attrgetter
from types import ModuleType
from typing import Any

MODULES = {
    "ied.adoption": "ied.engineering.add_to_scd",
    "ied.design": "ied.engineering.design",
    "ied.event_writer": "ied.live.event_writer",
    "ied.fast_path": "ied.live.fast_path",
    "ied.loader": "ied.engineering.loader",
    "ied.narrator": "ied.sequence_of_events",
    "ied.overrides": "ied.engineering.overrides",
    "ied.reference": "ied.engineering.settings_reference",
    "ied.relay_model": "ied.engineering.relay_model",
    "ied.service": "ied.live.service",
    "ied.showing": "ied.live.state_export",
    "ied.station_process": "ied.live.station_process",
    "ied.stopping": "ied.live.stopping",
    "ied.tape": "ied.sample_buffer",
    "ied.tuning": "ied.live.tuning",
    "ied.window": "ied.live.shared_memory",
    "logic.differential": "logic.measurement.differential",
    "logic.direction": "logic.measurement.direction",
    "logic.fault_type": "logic.measurement.fault_type",
    "logic.frequency": "logic.measurement.frequency",
    "logic.index": "logic.measurement.index",
    "logic.line_end": "logic.measurement.line_end",
    "logic.locator": "logic.measurement.locator",
    "logic.loops": "logic.measurement.loops",
    "logic.phasors": "logic.measurement.phasors",
    "logic.poles": "logic.measurement.poles",
    "station.tape": "station.samples",
    "testbed.alignment": "testbed.replay.alignment",
    "testbed.bench": "testbed.equipment.bench",
    "testbed.captures": "testbed.replay.captures",
    "testbed.case_index": "testbed.campaign.case_index",
    "testbed.cases": "testbed.campaign.cases",
    "testbed.closed_loop": "testbed.equipment.closed_loop",
    "testbed.compose": "vied.cli.compose",
    "testbed.damage": "testbed.equipment.damage",
    "testbed.diagnosis": "testbed.diagnose.subscriptions",
    "testbed.injection": "testbed.equipment.injection",
    "testbed.inspection": "testbed.diagnose.inspection",
    "testbed.learning": "testbed.diagnose.learning",
    "testbed.live_grid": "testbed.equipment.live_grid",
    "testbed.live_simulator": "testbed.equipment.live_simulator",
    "testbed.mapping": "testbed.replay.mapping",
    "testbed.phasor_faults": "testbed.grid.phasor_faults",
    "testbed.plausibility": "testbed.replay.plausibility",
    "testbed.play": "testbed.equipment.play",
    "testbed.private_network": "testbed.equipment.private_network",
    "testbed.scoreboard": "testbed.campaign.scoreboard",
    "testbed.sources": "testbed.replay.sources",
    "testbed.survey": "testbed.diagnose.survey",
    "testbed.timeline": "testbed.report.timeline",
    "testbed.web_demo": "testbed.demo.web",
    "vied.containers": "vied.cli.containers",
    "vied.live": "vied.cli.live",
    "vied.main": "vied.cli.main",
    "vied.nameplate_options": "vied.cli.nameplate_options",
    "vied.offline": "vied.cli.offline",
    "vied.options": "vied.cli.options",
    "vied.service_options": "vied.cli.service_options",
    "vied.simulation": "vied.cli.simulation",
    "vied.station": "vied.cli.files",
}

# By today's module: each old name, and where it is now. "*" stands for every other name.
NAMES = {
    "ied.live.shared_memory": {
        "Window": "ied.live.shared_memory:SharedMemory",
        "TAPE_S": "ied.live.shared_memory:BUFFER_S",
    },
    "ied.assembly": {"taped_inputs": "ied.assembly:buffered_inputs"},
    "ied.live.state_export": {"Showing": "ied.live.state_export:StateExporter"},
    "ied.sample_buffer": {"Tape": "ied.sample_buffer:SampleBuffer"},
    "logic.bay": {"Book": "logic.bay:SettingSheet", "Board": "logic.bay:RelayLogic"},
    "station.samples": {"TapeReader": "station.samples:SampleReader"},
    "testbed.campaign.cases": {"station_for": "testbed.equipment.devices:station_for"},
    "testbed.demo": {"*": "testbed.demo.terminal"},
    "testbed.equipment": {"*": "testbed.equipment.devices"},
    "testbed.equipment.damage": {"damaged": "testbed.equipment.devices:damaged"},
    "testbed.replay": {"*": "testbed.replay.run"},
}

# By today's module: a class, its old attribute, and the new one.
ATTRIBUTES = {
    "ied.config": [("RelayConfig", "books", "sheets")],
    "ied.relay": [("Relay", "board", "logic")],
}


class _Moved(Loader):
    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MODULES[module.__name__])


class _WithOldNames(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        for owner, old, new in ATTRIBUTES.get(self.name, ()):
            setattr(getattr(module, owner), old, property(attrgetter(new)))
        if self.name in NAMES:
            vars(module)["__getattr__"] = self._old_name

    def _old_name(self, name: str) -> Any:
        names, path = NAMES[self.name], vars(sys.modules[self.name]).get("__path__")
        # `from package import module` asks here before it looks for the file.
        is_its_own = name.startswith("__") or (path and PathFinder.find_spec(name, path))
        if is_its_own or not (target := names.get(name) or names.get("*")):
            raise AttributeError(f"module {self.name!r} has no attribute {name!r}")
        module, _, new = target.partition(":")
        return getattr(import_module(module), new or name)


class _Finder(MetaPathFinder):
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name in MODULES:
            return ModuleSpec(name, _Moved())
        spec = PathFinder.find_spec(name, path) if name in NAMES or name in ATTRIBUTES else None
        if spec and spec.origin:
            spec.loader = _WithOldNames(name, spec.origin)
        return spec


sys.meta_path.insert(0, _Finder())
