"""Admitting clients: the password, and keeping the few connections free for those who use them.

The library serves every client on one thread, so nothing here may wait.
"""

import ctypes
import itertools
import os
import socket
import stat
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from station.control import Control
from station.mms.clients import TRUSTED, address_of, host_of
from station.mms.library import Handlers, call
from station.throttle import Throttle, Verdict

_BY_PASSWORD = 1
_ASSOCIATING_S, _SUSPECT_S = 10.0, 10.0
_MOST_WAITING_OF_A_SUSPECT = 2


@dataclass
class _Caller:
    """A connection that has not been admitted yet."""

    host: str
    since_s: float
    line: socket.socket | None

    def hang_up(self) -> None:
        """The library then finds it closed, in its own time; its own abort frees too early."""
        if self.line:
            with suppress(OSError):
                self.line.shutdown(socket.SHUT_RDWR)


class Gate:
    def __init__(self, server: int, control: Control, is_private: bool) -> None:
        self._control, self._is_private = control, is_private
        # One of its own, so that a guesser on the page does not use up MMS's turns.
        self._throttle, self._lock = Throttle(), threading.Lock()
        self._callers: dict[int, _Caller] = {}
        self._suspect_until_s: dict[str, float] = {}
        self._marks, self._handlers = itertools.count(TRUSTED + 1), Handlers()
        install = self._handlers.install
        install("IedServer_setConnectionIndicationHandler", [server], "v:ppbp", self._note)
        install("IedServer_setAuthenticator", [server], "b:pppp", self._authenticate, False)

    def _note(self, _: int, connection: int, is_open: bool, __: int) -> None:
        with self._lock:
            self._forget(connection)
            if is_open:
                host, line = host_of(connection), _socket_to(address_of(connection))
                self._callers[connection] = _Caller(host, time.monotonic(), line)
                if self._suspect_until_s.get(host, 0) > time.monotonic():
                    its = [caller for caller in self._callers.values() if caller.host == host]
                    for caller in its[:-_MOST_WAITING_OF_A_SUSPECT]:
                        caller.hang_up()

    def _forget(self, connection: int) -> None:
        if (caller := self._callers.pop(connection, None)) and caller.line:
            caller.line.close()

    def _authenticate(self, _: int, offered: int | None, token_at: int, __: int) -> bool:
        # The library does not say whose request this is, but a connection shows its token.
        token = ctypes.c_void_p.from_address(token_at)
        token.value = mark = next(self._marks)
        with self._lock:
            marked = (
                its
                for its in self._callers
                if call("ClientConnection_getSecurityToken", "p:p", its) == mark
            )
            connection = next(marked, 0)
            token.value = None
            if not connection:
                return False
            if (password := _password(offered)) is None:
                is_admitted = not self._is_private
            elif is_admitted := self._is_right(self._callers[connection].host, password):
                token.value = TRUSTED
            if is_admitted:
                self._forget(connection)
            return is_admitted

    def _is_right(self, host: str, password: bytes) -> bool:
        """An attempt out of turn is refused without being looked at."""
        turn = self._throttle.turn(host)
        verdict, _ = self._throttle.judge(turn, lambda: self._control.admits(password))
        if verdict != Verdict.RIGHT:
            self._suspect_until_s[host] = time.monotonic() + _SUSPECT_S
        return verdict == Verdict.RIGHT

    def keep_house(self) -> None:
        """From the station's thread. Drops whoever connects and never asks to be admitted."""
        now_s = time.monotonic()
        with self._lock:
            self._suspect_until_s = {h: s for h, s in self._suspect_until_s.items() if s > now_s}
            for caller in self._callers.values():
                if now_s - caller.since_s > _ASSOCIATING_S:
                    caller.hang_up()


def _password(offered: int | None) -> bytes | None:
    prefix = "AcseAuthenticationParameter_get"
    if not offered or call(f"{prefix}AuthMechanism", "i:p", offered) != _BY_PASSWORD:
        return None
    text = call(f"{prefix}Password", "p:p", offered)
    return ctypes.string_at(text, call(f"{prefix}PasswordLength", "i:p", offered)) if text else b""


def _socket_to(address: str) -> socket.socket | None:
    """A handle of our own on a connection that the library has just accepted."""
    for descriptor in (int(path.name) for path in Path("/proc/self/fd").iterdir()):
        with suppress(OSError):
            if stat.S_ISSOCK(os.fstat(descriptor).st_mode):
                with socket.fromfd(descriptor, socket.AF_INET, socket.SOCK_STREAM) as line:
                    if ":".join(map(str, line.getpeername())) == address:
                        return line.dup()
    return None
