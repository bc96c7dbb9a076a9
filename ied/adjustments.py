"""Settings changed while the relay runs, as they are stored and passed between processes."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ied import names
from ied.behaviour import DEVICE
from ied.config import RelayConfig
from logic.bay import SettingSheet
from logic.function import AnyFunction
from logic.settings import SettingError, Value, written

FORMAT, FILE_NAME = 1, "settings.json"
NO_GROUP = 0  # that of the device's own settings

# Group, circuit, function and setting.
Key = tuple[int, int, AnyFunction, str]


@dataclass(frozen=True)
class Adjustments:
    """They lie over the SCL file's values and the command line's."""

    active_group: int | None = None
    values: dict[Key, Value] = field(default_factory=dict)

    def group(self, config: RelayConfig) -> int:
        return self.active_group or config.active_group

    def sheets(self, config: RelayConfig, group: int | None = None) -> list[SettingSheet]:
        group = group or self.group(config)
        sheets = [{f: dict(its) for f, its in sheet.items()} for sheet in config.groups[group - 1]]
        for (its_group, circuit, function, name), value in self.values.items():
            if its_group in (group, NO_GROUP):
                sheets[circuit - 1][function][name] = value
        return list(sheets)

    def applied_to(self, config: RelayConfig) -> RelayConfig:
        return replace(config, sheets=self.sheets(config))

    def activating(self, config: RelayConfig, group: object) -> "Adjustments":
        return replace(self, active_group=_group_number(config, group))

    def setting(
        self, config: RelayConfig, target: str, text: object, group: object = None
    ) -> "Adjustments":
        """`target` is [CIRCUIT:]FUNCTION.SETTING; without a circuit, it is for all."""
        circuit, _, name = target.rpartition(":")
        found = {
            (
                NO_GROUP if f is DEVICE else _group_number(config, group or self.group(config)),
                n,
                f,
                key,
            ): its
            for n, sheet in enumerate(config.sheets, 1)
            for f in sheet
            for key, its in f.declared.items()
            if f"{f.name}.{key}".lower() == name.strip().lower() and circuit in ("", str(n))
        }
        if not found:
            raise SettingError(
                f"{config.name} has no setting {target[:60]!r}; 'vied settings' lists all"
            )
        values = dict(self.values)
        for key, setting in found.items():
            if not names.is_adjustable(key[2], setting):
                raise SettingError(f"{name} changes only with a restart; edit it in the SCL file")
            try:
                values[key] = setting.parse(str(text))
            except SettingError as error:
                raise SettingError(f"{key[2].name}.{error}") from None
        return replace(self, values=values)

    def as_json(self) -> dict[str, Any]:
        groups: dict[str, dict[str, str]] = {}
        for (group, circuit, function, name), value in self.values.items():
            groups.setdefault(str(group), {})[f"{circuit}:{function.name}.{name}"] = written(value)
        return {"format": FORMAT, "active_group": self.active_group, "groups": groups}

    @classmethod
    def from_json(cls, config: RelayConfig, stored: Any) -> "Adjustments":
        try:
            if stored["format"] != FORMAT:
                raise SettingError(f"it is in format {stored['format']}; upgrade vied")
            found = (
                cls().activating(config, stored["active_group"])
                if stored["active_group"]
                else cls()
            )
            for group, values in stored["groups"].items():
                for target, text in values.items():
                    found = found.setting(config, target, text, group)
        except (KeyError, TypeError, AttributeError):
            raise SettingError("it is not laid out as the relay writes it") from None
        return found

    def differences(self, old: "Adjustments", config: RelayConfig) -> Iterator[dict[str, Any]]:
        if self.group(config) != old.group(config):
            yield {
                "name": "the active group",
                "old": str(old.group(config)),
                "new": str(self.group(config)),
            }
        for key in dict.fromkeys([*self.values, *old.values]):
            group, circuit, function, name = key
            base = config.groups[max(group - 1, 0)][circuit - 1][function][name]
            was, now = (written(its.values.get(key, base)) for its in (old, self))
            if was != now:
                where = f"{circuit}:" * (config.circuits > 1 and function is not DEVICE)
                label = f"{where}{function.name}.{name}" + (f" in group {group}" if group else "")
                yield {"name": label, "old": was, "new": now}


def _group_number(config: RelayConfig, group: object) -> int:
    if str(group) not in map(str, range(1, len(config.groups) + 1)):
        raise SettingError(
            f"there is no setting group {str(group)[:20]}; give 1 to {len(config.groups)}"
        )
    return int(str(group))


def load_adjustments(folder: Path | None, config: RelayConfig) -> Adjustments:
    if folder is None or not (path := folder / FILE_NAME).exists():
        return Adjustments()
    try:
        return Adjustments.from_json(config, json.loads(path.read_bytes()))
    except (OSError, ValueError, RecursionError) as error:
        raise SettingError(
            f"{path}: {error}; correct it, or delete it to use the SCL's settings"
        ) from None
