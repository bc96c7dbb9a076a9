"""CSWI's Pos: select, then operate. The answer waits for the synchro-check and the breaker."""

from collections.abc import Callable
from functools import partial

from ied.behaviour import DEVICE, DeviceSettings
from logic.settings import SettingError
from station.control import Control
from station.mms.clients import address_of, is_trusted
from station.mms.library import Handlers, call
from station.switching import Pending, why_not

_ACCEPTED, _ACCESS_DENIED = -1, 3
_FAILED, _DONE, _WAITING = 0, 1, 2
# AddCause, of IEC 61850-7-2.
_POSITION_REACHED, _BY_MODE, _BY_PROCESS, _BY_SYNCHRO_CHECK = 5, 8, 9, 11
_IN_EXECUTION, _TIME_LIMIT_OVER, _NO_AUTHORITY = 12, 16, 20
_CAUSES = {
    "not-open": _BY_PROCESS, "tripping": _BY_PROCESS, "not-closed": _TIME_LIMIT_OVER,
    "no-answer": _TIME_LIMIT_OVER,
}  # fmt: skip


class BreakerCommands:
    """These run on the library's thread. `position` tells "open", "closed" or another word."""

    def __init__(self, control: Control, position: Callable[[int], str]) -> None:
        self._control, self._position, self._install = control, position, Handlers().install
        self._pending: dict[int, Pending] = {}

    def take(self, target: list[int], circuit: int) -> None:
        for setter, signature, handler, on_error in (
            ("PerformCheck", "i:pppbb", self._check, _ACCESS_DENIED),
            ("WaitForExecution", "i:pppbb", self._execute, _FAILED),
            ("Control", "i:pppb", lambda *_: _DONE, _FAILED),
        ):
            self._install(
                f"IedServer_set{setter}Handler",
                target,
                signature,
                partial(handler, circuit),
                on_error,
            )

    def _check(self, circuit: int, action: int, _: int, value: int, is_test: bool, __: bool) -> int:
        sheets = self._control.adjustments.sheets(self._control.config)
        if not is_trusted(call("ControlAction_getClientConnection", "p:p", action)):
            cause = _NO_AUTHORITY
        elif why_not(sheets, circuit) or is_test != DeviceSettings(**sheets[0][DEVICE]).mod.is_test:
            cause = _BY_MODE
        elif value and self._position(circuit) == ("closed" if _closes(value) else "open"):
            cause = _POSITION_REACHED
        else:
            self._pending.pop(circuit, None)
            return _ACCEPTED
        call("ControlAction_setAddCause", "v:pi", action, cause)
        return _ACCESS_DENIED

    def _execute(self, circuit: int, action: int, _: int, value: int, *__: bool) -> int:
        """Called until it no longer waits. A client cannot waive the synchro-check."""
        if circuit not in self._pending:
            by = f"MMS from {address_of(call('ControlAction_getClientConnection', 'p:p', action))}"
            try:
                self._pending[circuit] = self._control.operate(circuit, _closes(value), by)
            except SettingError:
                call("ControlAction_setAddCause", "v:pi", action, _IN_EXECUTION)
                return _FAILED
        if not self._pending[circuit].is_over:
            return _WAITING
        if reason := self._pending.pop(circuit).reason:
            call(
                "ControlAction_setAddCause", "v:pi", action, _CAUSES.get(reason, _BY_SYNCHRO_CHECK)
            )
        return _FAILED if reason else _DONE


def _closes(value: int) -> bool:
    return bool(call("MmsValue_getBoolean", "b:p", value))
