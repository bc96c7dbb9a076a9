"""What an MMS client may change: Mod, Sim, the active group and settings. All need the password.

These run on the library's threads, and never wait for the station's own.
"""

import ctypes
import threading
import time
from collections.abc import Callable
from enum import IntEnum
from functools import partial
from typing import Any

from ied import names
from ied.adjustments import Adjustments
from ied.behaviour import DEVICE, DeviceSettings, Mod
from logic.settings import Setting, word, written
from station.control import Control
from station.mms.library import call, callback
from station.mms.model import Model
from station.mms.values import Mirror, Values

_BY_PASSWORD, _TRUSTED = 1, 1
_SUCCESS, _ACCESS_DENIED, _VALUE_INVALID = -1, 3, 11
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
    ) -> None:
        self._mirror, self._control, self._config = mirror, control, control.config
        self._is_private, self._write = is_private, write
        self._guessing = threading.Lock()
        self._callbacks: list[Any] = []
        self._edits: dict[str, str] = {}
        self._editor = ""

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

    def _install(
        self,
        setter: str,
        target: list[int],
        signature: str,
        handler: Callable[..., Any],
        on_error: Any,
    ) -> None:
        self._callbacks.append(callback(signature, handler, on_error))
        call(setter, f"v:{'p' * len(target)}pp", *target, self._callbacks[-1], None)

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
        ctypes.c_void_p.from_address(token).value = _TRUSTED
        return True

    def _check(
        self, setting: Setting, action: int, _: int, value: int, is_test: bool, __: bool
    ) -> int:
        mod = DeviceSettings(**self._control.adjustments.sheets(self._config)[0][DEVICE]).mod
        # Mod itself is obeyed whatever the test flag; anything else only if that fits the mode.
        fits = setting.name == "mod" or (is_test == mod.is_test and mod != Mod.OFF)
        is_trusted = _is_trusted(call("ControlAction_getClientConnection", "p:p", action))
        if not (is_trusted and fits):
            call(
                "ControlAction_setAddCause",
                "v:pi",
                action,
                _BLOCKED_BY_MODE if is_trusted else _NO_AUTHORITY,
            )
            return _ACCESS_DENIED
        setting.parse(_text(setting, value))
        return _SUCCESS

    def _operate(self, setting: Setting, action: int, _: int, value: int, __: bool) -> int:
        by = _peer(call("ControlAction_getClientConnection", "p:p", action))
        text = _text(setting, value)
        self._control.change(
            lambda now: now.setting(self._config, f"device.{setting.name}", text), by
        )
        return _DONE

    def _activate(self, _: int, __: int, group: int, connection: int) -> bool:
        if is_trusted := _is_trusted(connection):
            self._control.change(lambda now: now.activating(self._config, group), _peer(connection))
            self._show_group(group, "SG")
        return is_trusted

    def _begin_edit(self, _: int, __: int, group: int, connection: int) -> bool:
        if is_trusted := _is_trusted(connection):
            self._edits, self._editor = {}, _peer(connection)
            self._show_group(group, "SE")
        return is_trusted

    def _edit(
        self, target: str, setting: Setting, _: int, value: int, connection: int, __: int
    ) -> int:
        if not _is_trusted(connection):
            return _ACCESS_DENIED
        self._edits[target] = written(setting.parse(_text(setting, value)))
        return _SUCCESS

    def _confirm(self, _: int, __: int, group: int) -> None:
        def edit(adjustments: Adjustments) -> Adjustments:
            for target, text in self._edits.items():
                adjustments = adjustments.setting(self._config, target, text, group)
            return adjustments

        try:
            self._control.change(edit, self._editor)
        finally:
            self._show_group(group, "SE")
            self._show_group(self._control.adjustments.group(self._config), "SG")

    def _show_group(self, group: int, fc: str) -> None:
        self._write(
            self._mirror.settings(self._control.adjustments.sheets(self._config, group), [fc])
        )


def _is_trusted(connection: int) -> bool:
    return bool(call("ClientConnection_getSecurityToken", "p:p", connection) == _TRUSTED)


def _peer(connection: int) -> str:
    return (
        f"MMS from {(call('ClientConnection_getPeerAddress', 's:p', connection) or b'').decode()}"
    )


def _text(setting: Setting, value: int) -> str:
    match setting.default:
        case bool():
            return written(call("MmsValue_getBoolean", "b:p", value))
        case IntEnum():
            return word(type(setting.default)(call("MmsValue_toInt32", "i:p", value)))
        case int():
            return str(call("MmsValue_toInt32", "i:p", value))
    return written(call("MmsValue_toFloat", "f:p", value))
