"""What an MMS client may change: Mod, Sim, the active group and settings. All need the password.

These run on the library's threads, and never wait for the station's own.
"""

import ctypes
import threading
import time
from collections.abc import Callable
from enum import IntEnum
from functools import partial

from ied import names
from ied.adjustments import Adjustments
from ied.behaviour import DEVICE, DeviceSettings, Mod
from logic.settings import Setting, SettingError, word, written
from station.control import Control
from station.mms.clients import TRUSTED, address_of, is_trusted
from station.mms.library import Handlers, call
from station.mms.model import Model
from station.mms.values import Mirror, Values

_BY_PASSWORD = 1
_SUCCESS, _HARDWARE_FAULT, _ACCESS_DENIED, _VALUE_INVALID = -1, 1, 3, 11
_FAILED, _DONE, _DIRECT_CONTROL = 0, 1, 1
_BLOCKED_BY_MODE, _NO_AUTHORITY = 8, 20
_WRONG_PASSWORD_S = 0.5


class Commands:
    """`write` sets attributes at once; the library holds the model's lock during these calls."""

    def __init__(
        self,
        server: int,
        model: Model,
        mirror: Mirror,
        control: Control,
        is_private: bool,
        write: Callable[[Values], None],
        warn: Callable[[str], None],
    ) -> None:
        self._mirror, self._control, self._config = mirror, control, control.config
        self._is_private, self._write, self._warn = is_private, write, warn
        self._guessing = threading.Lock()
        self._install = Handlers().install
        self._edits: dict[str, str] = {}
        self._editor, self._edited_group = "", 0

        self._install("IedServer_setAuthenticator", [server], "b:pppp", self._authenticate, False)
        for ln_class, setting in (
            ("LLN0", DEVICE.declared["mod"]),
            ("LPHD", DEVICE.declared["sim"]),
        ):
            for node in mirror.of_class(ln_class):
                if (node, f"{setting.scl_name}.Oper.ctlVal", "CO") in model.leaves:
                    target = [server, model.objects[node, setting.scl_name]]
                    call("IedServer_updateCtlModel", "v:ppi", *target, _DIRECT_CONTROL)
                    self._install(
                        "IedServer_setPerformCheckHandler",
                        target,
                        "i:pppbb",
                        partial(self._check, setting),
                        _VALUE_INVALID,
                    )
                    self._install(
                        "IedServer_setControlHandler",
                        target,
                        "i:pppb",
                        partial(self._operate, setting),
                        _FAILED,
                    )
        if model.group_control:
            target = [server, model.group_control]
            self._install(
                "IedServer_setActiveSettingGroupChangedHandler",
                target,
                "b:ppBp",
                self._activate,
                False,
            )
            self._install(
                "IedServer_setEditSettingGroupChangedHandler",
                target,
                "b:ppBp",
                self._begin_edit,
                False,
            )
            self._install(
                "IedServer_setEditSettingGroupConfirmationHandler",
                target,
                "v:ppB",
                self._confirm,
                None,
            )
        for circuit, sheet in enumerate(self._config.sheets, 1):
            for function, name, its in ((f, n, s) for f in sheet for n, s in f.declared.items()):
                path = f"{its.scl_name}.{names.setting_class(its)[1]}"
                owner = mirror.node_of(function, circuit)
                if owner and (leaf := model.leaves.get((owner, path, "SE"))):
                    edit = partial(self._edit, f"{circuit}:{function.name}.{name}", its)
                    self._install(
                        "IedServer_handleWriteAccess",
                        [server, leaf.pointer],
                        "i:pppp",
                        edit,
                        _VALUE_INVALID,
                    )

    def _authenticate(self, _: int, offered: int | None, token: int, __: int) -> bool:
        if (
            not offered
            or call("AcseAuthenticationParameter_getAuthMechanism", "i:p", offered) != _BY_PASSWORD
        ):
            return not self._is_private
        text = call("AcseAuthenticationParameter_getPassword", "p:p", offered)
        length = call("AcseAuthenticationParameter_getPasswordLength", "i:p", offered)
        with self._guessing:
            if not self._control.admits(ctypes.string_at(text, length) if text else b""):
                time.sleep(_WRONG_PASSWORD_S)
                return False
        ctypes.c_void_p.from_address(token).value = TRUSTED
        return True

    def _check(
        self, setting: Setting, action: int, _: int, value: int, is_test: bool, __: bool
    ) -> int:
        mod = DeviceSettings(**self._control.adjustments.sheets(self._config)[0][DEVICE]).mod
        # Mod itself is obeyed whatever the test flag; anything else only if that fits the mode.
        fits = setting.name == "mod" or (is_test == mod.is_test and mod != Mod.OFF)
        connection = call("ControlAction_getClientConnection", "p:p", action)
        may = is_trusted(connection)
        if not (may and fits):
            call(
                "ControlAction_setAddCause",
                "v:pi",
                action,
                _BLOCKED_BY_MODE if may else _NO_AUTHORITY,
            )
            return _ACCESS_DENIED
        setting.parse(_text(setting, value))
        is_possible = self._rehearse(self._switching(setting, value), _peer(connection))
        return _SUCCESS if is_possible else _HARDWARE_FAULT

    def _switching(self, setting: Setting, value: int) -> Callable[[Adjustments], Adjustments]:
        text = _text(setting, value)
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
        self, target: str, setting: Setting, _: int, value: int, connection: int, __: int
    ) -> int:
        if not is_trusted(connection):
            return _ACCESS_DENIED
        self._edits[target] = written(setting.parse(_text(setting, value)))
        return _SUCCESS

    def _edited(self, group: int, adjustments: Adjustments) -> Adjustments:
        for target, text in self._edits.items():
            adjustments = adjustments.setting(self._config, target, text, group)
        return adjustments

    def may_confirm(self, connection: int) -> bool:
        edit = partial(self._edited, self._edited_group)
        return _peer(connection) != self._editor or self._rehearse(edit, self._editor)

    def _rehearse(self, edit: Callable[[Adjustments], Adjustments], by: str) -> bool:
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

    def _change(self, edit: Callable[[Adjustments], Adjustments], by: str) -> bool:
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
    match setting.default:
        case bool():
            return written(call("MmsValue_getBoolean", "b:p", value))
        case IntEnum():
            return word(type(setting.default)(call("MmsValue_toInt32", "i:p", value)))
        case int():
            return str(call("MmsValue_toInt32", "i:p", value))
    return written(call("MmsValue_toFloat", "f:p", value))
