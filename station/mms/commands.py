"""What an MMS client may change: Mod, Sim, the active group and settings. All need the password.

These run on the library's thread, and never wait for the station's own.
"""

from collections.abc import Callable
from enum import IntEnum
from functools import partial

from ied import names
from ied.adjustments import Adjustments
from ied.behaviour import DEVICE, DeviceSettings, Mod
from ied.engineering.served import Key, Served
from logic.functions.breaker_control import BREAKER_CONTROL
from logic.settings import Setting, SettingError, word, written
from scl.model import NodeName
from station.control import Control
from station.mms.breakers import BreakerCommands
from station.mms.clients import address_of, is_trusted
from station.mms.library import Handlers, call
from station.mms.model import Model
from station.mms.values import Mirror, Values

_SUCCESS, _DONE_BY_US, _HARDWARE_FAULT, _ACCESS_DENIED, _VALUE_INVALID = -1, -3, 1, 3, 11
_FAILED, _DONE = 0, 1
_BLOCKED_BY_MODE, _NO_AUTHORITY = 8, 20
_BOOLEAN, _INTEGER, _UNSIGNED, _FLOAT = 2, 4, 5, 6

Edit = Callable[[Adjustments], Adjustments]


class Commands:
    """`write` sets attributes at once; the library holds the model's lock during these calls."""

    def __init__(
        self,
        server: int,
        served: Served,
        model: Model,
        mirror: Mirror,
        control: Control,
        write: Callable[[Values], None],
        warn: Callable[[str], None],
    ) -> None:
        self._server, self._served, self._model, self._mirror = server, served, model, mirror
        self._control, self._config, self._write, self._warn = control, control.config, write, warn
        self._install = Handlers().install
        self._edits: dict[str, str] = {}
        self._editor, self._edited_group = "", 0
        self._breakers = BreakerCommands(control, mirror.position)
        self._take_controls()
        if model.group_control:
            self._take_groups([server, model.group_control])
            self._take_settings()

    def _take_controls(self) -> None:
        settings = {setting.scl_name: setting for setting in DEVICE.declared.values()}
        for (node, name), control_model in self._served.control_models.items():
            target = [self._server, self._model.objects[node, name]] if control_model else []
            if target and node.ln_class == BREAKER_CONTROL.ln_class:
                if circuit := self._mirror.circuit_of(node, BREAKER_CONTROL):
                    self._breakers.take(target, circuit)
            elif target:
                check, operate = (partial(f, settings[name]) for f in (self._check, self._operate))
                self._install(
                    "IedServer_setPerformCheckHandler", target, "i:pppbb", check, _VALUE_INVALID
                )
                self._install("IedServer_setControlHandler", target, "i:pppb", operate, _FAILED)

    def _take_groups(self, target: list[int]) -> None:
        for event, signature, handler in (
            ("ActiveSettingGroupChanged", "b:ppBp", self._activate),
            ("EditSettingGroupChanged", "b:ppBp", self._begin_edit),
            ("EditSettingGroupConfirmation", "v:ppB", self._confirm),
        ):
            self._install(f"IedServer_set{event}Handler", target, signature, handler)
        if seconds := self._served.edit_timeout_s:
            self._model.limit_editing(seconds)

    def _take_settings(self) -> None:
        for circuit, sheet in enumerate(self._config.sheets, 1):
            for function, its in ((f, s) for f in sheet for s in f.declared.values()):
                node = self._mirror.node_of(function, circuit)
                for path in (f"{its.scl_name}.{value}" for value in names.SETTING_PATHS):
                    leaf = node and self._model.leaves.get((node, path, "SE"))
                    if node and leaf and not leaf.is_read_only:
                        self._take_setting(f"{circuit}:{function.name}.{its.name}", its, node, path)

    def _take_setting(self, target: str, setting: Setting, node: NodeName, path: str) -> None:
        """A client may write the value, the structure around it, or the whole object."""
        for pointer, way_in in self._model.writable_forms(self._server, node, path):
            edit = partial(self._edit, target, setting, (node, path, "SE"), way_in)
            self._install(
                "IedServer_handleWriteAccess",
                [self._server, pointer],
                "i:pppp",
                edit,
                _VALUE_INVALID,
            )

    def _check(
        self, setting: Setting, action: int, _: int, value: int | None, is_test: bool, __: bool
    ) -> int:
        mod = DeviceSettings(**self._control.adjustments.sheets(self._config)[0][DEVICE]).mod
        # Mod itself is obeyed whatever the test flag; anything else only if that fits the mode.
        fits = setting.name == "mod" or not value or (is_test == mod.is_test and mod != Mod.OFF)
        connection = call("ControlAction_getClientConnection", "p:p", action)
        if not (is_trusted(connection) and fits):
            cause = _BLOCKED_BY_MODE if is_trusted(connection) else _NO_AUTHORITY
            call("ControlAction_setAddCause", "v:pi", action, cause)
            return _ACCESS_DENIED
        if not value:  # a plain select
            return _SUCCESS
        is_possible = self._rehearse(self._switching(setting, value), _peer(connection))
        return _SUCCESS if is_possible else _HARDWARE_FAULT

    def _switching(self, setting: Setting, value: int) -> Edit:
        text = written(setting.parse(_text(setting, value)))
        return lambda now: now.setting(self._config, f"device.{setting.name}", text)

    def _operate(self, setting: Setting, action: int, _: int, value: int, __: bool) -> int:
        by = _peer(call("ControlAction_getClientConnection", "p:p", action))
        return _DONE if self._change(self._switching(setting, value), by) else _FAILED

    def _activate(self, _: int, __: int, group: int, connection: int) -> bool:
        is_done = is_trusted(connection) and self._change(
            lambda now: now.activating(self._config, group), _peer(connection)
        )
        if is_done:
            self._show_group(group, "SG")
        return is_done

    def _begin_edit(self, _: int, __: int, group: int, connection: int) -> bool:
        if not is_trusted(connection):
            return False
        self._edits, self._editor, self._edited_group = {}, _peer(connection), group
        self._show_group(group, "SE")
        return True

    def _edit(
        self, target: str, setting: Setting, key: Key, way_in: list[int],
        _: int, value: int, connection: int, __: int,
    ) -> int:  # fmt: skip
        if not is_trusted(connection):
            return _ACCESS_DENIED
        for index in way_in:
            value = call("MmsValue_getElement", "p:pi", value, index)
        parsed = setting.parse(_text(setting, value))
        self._edits[target] = written(parsed)
        self._write({key: parsed})
        return _DONE_BY_US

    def _edited(self, group: int, adjustments: Adjustments) -> Adjustments:
        for target, text in self._edits.items():
            adjustments = adjustments.setting(self._config, target, text, group)
        return adjustments

    def may_confirm(self, connection: int) -> bool:
        edit = partial(self._edited, self._edited_group)
        return _peer(connection) != self._editor or self._rehearse(edit, self._editor)

    def _rehearse(self, edit: Edit, by: str) -> bool:
        """The library answers "done" to a control or a CnfEdit whatever comes of it. So first
        check the change, and store the present settings once more."""

        def unchanged(adjustments: Adjustments) -> Adjustments:
            edit(adjustments)
            return adjustments

        return self._change(unchanged, by)

    def _confirm(self, _: int, __: int, group: int) -> None:
        self._change(partial(self._edited, group), self._editor)
        self._edits, self._editor = {}, ""
        self._show_group(group, "SE")
        self._show_group(self._control.adjustments.group(self._config), "SG")

    def _change(self, edit: Edit, by: str) -> bool:
        try:
            self._control.change(edit, by)
        except SettingError as error:
            self._warn(f"{by}: {error}")
            return False
        return True

    def _show_group(self, group: int, fc: str) -> None:
        self._write(
            self._mirror.settings(self._control.adjustments.sheets(self._config, group), [fc])
        )


def _peer(connection: int) -> str:
    return f"MMS from {address_of(connection)}"


def _text(setting: Setting, value: int) -> str:
    """By the type on the wire, which the SCL chooses."""
    kind = call("MmsValue_getType", "i:p", value)
    if kind == _BOOLEAN:
        return written(call("MmsValue_getBoolean", "b:p", value))
    if kind == _FLOAT:
        return written(call("MmsValue_toFloat", "f:p", value))
    if kind not in (_INTEGER, _UNSIGNED):
        raise ValueError("a setting is a number or a Boolean")
    number = call("MmsValue_toInt64", "q:p", value)
    is_choice = isinstance(setting.default, IntEnum)
    return word(type(setting.default)(number)) if is_choice else str(number)  # type: ignore[arg-type]
