"""The MMS server's life: starting it, and keeping its model up to date."""

import asyncio
import os
import socket
import time
from collections import deque
from importlib.metadata import version
from typing import Self

from ied.live.station_process import Services, StationError
from scl.model import Substation
from scl.writer import VENDOR
from station.mms import files
from station.mms.blocks import BlockGuard
from station.mms.commands import Commands
from station.mms.library import Handlers, call, callback
from station.mms.model import Model
from station.mms.notices import Notices
from station.mms.values import Mirror, Values
from station.mms.writer import Writer
from station.panel import Panel

MAX_CLIENTS = 5  # the most that this build of the library admits
_EDITION_2_1, _REPORT_BUFFER_BYTES = 2, 1 << 18
_DENY, _WRITABLE_CONSTRAINTS = 1, (2, 3, 4, 5, 7)  # SP, SV, CF, DC and SE
_TURN_S, _STATUS_S, _MEASURING_S, _MOST_WAITING = 0.02, 0.1, 0.5, 10_000


class MmsServer:
    def __init__(self, substation: Substation, panel: Panel, services: Services) -> None:
        assert services.mms and panel.control
        self._panel, self._view, (host, port) = panel, panel.view, services.mms
        device, config, adjustments = (
            substation.devices[panel.view.name],
            panel.view.config,
            panel.control.adjustments,
        )
        self._model = Model(device, len(config.groups), adjustments.group(config))
        self._mirror, self._shelf = Mirror(device, panel), files.Shelf(panel.store.folder)
        self._server = call(
            "IedServer_createWithConfig",
            "p:ppp",
            self._model.pointer,
            _tls(services),
            self._config(),
        )
        call(
            "IedServer_setServerIdentity", "v:psss", self._server, VENDOR, "relay", version("vied")
        )
        for constraint in _WRITABLE_CONSTRAINTS:
            call("IedServer_setWriteAccessPolicy", "v:pii", self._server, constraint, _DENY)
        self._file_judge = callback("i:ppiss", files.judge_access)
        mms = call("IedServer_getMmsServer", "p:p", self._server)
        call("MmsServer_installFileAccessHandler", "v:ppp", mms, self._file_judge, None)

        self._write = Writer(self._server, self._model)
        self._write(dict(self._model.stated_values()))
        self._write(self._mirror.settings(adjustments.sheets(config), ("SP", "SG", "SE")))
        self._write(
            self._mirror.outputs(self._view.outputs)
            | self._mirror.status()
            | self._mirror.measurements()
        )
        self._notices, self._handlers = Notices(self._view), Handlers()
        self._commands = Commands(
            self._server, self._model, self._mirror, panel.control, services.private,
            self._write, self._notices.warn,
        )  # fmt: skip
        guard = BlockGuard(
            panel.control.has_password, self._commands.may_confirm, self._notices.warn_of_client
        )
        self._handlers.install(
            "IedServer_setControlBlockAccessHandler", [self._server], "b:ppippssi", guard.allows
        )
        self._waiting: deque[Values] = deque(maxlen=_MOST_WAITING)
        self._view.change_listeners.append(
            lambda changed: self._waiting.append(self._mirror.outputs(changed))
        )

        host, port = _bindable(host, port)
        call("IedServer_setLocalIpAddress", "v:ps", self._server, host)
        call("IedServer_start", "v:pi", self._server, port)
        if not call("IedServer_isRunning", "b:p", self._server):
            raise StationError(f"--mms {host}:{port}: cannot listen there; give another address")
        self.address = f"{host}:{port}"

    def _config(self) -> int:
        config: int = call("IedServerConfig_create", "p:")
        for option, kind, value in (
            ("setEdition", "B", _EDITION_2_1),
            ("setMaxMmsConnections", "i", MAX_CLIENTS),
            ("setReportBufferSize", "i", _REPORT_BUFFER_BYTES),
            ("setFileServiceBasePath", "s", os.fsencode(self._shelf.root) + b"/"),
            ("enableFileService", "b", True),
            ("enableDynamicDataSetService", "b", False),
            ("enableLogService", "b", False),
            ("useIntegratedGoosePublisher", "b", False),
        ):
            call(f"IedServerConfig_{option}", f"v:p{kind}", config, value)
        return config

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._shelf.close()

    async def run(self, stop: asyncio.Event) -> None:
        """The model is written on another thread: a client that holds its lock holds up no more."""
        view, mirror, shown = self._view, self._mirror, None
        status_s = measured_s = 0.0
        while not stop.is_set():
            self._shelf.show(self._panel.store.reports)
            self._notices.pass_on()
            now_s, group = time.monotonic(), None
            if view.state and view.adjustments is not shown:
                shown, group, status_s = view.adjustments, view.adjustments.group(view.config), 0.0
                self._waiting.append(
                    mirror.settings(view.sheets, ["SG"]) | mirror.outputs(view.outputs)
                )
            if now_s > status_s:
                status_s = now_s + _STATUS_S
                self._waiting.append(mirror.status())
            if now_s > measured_s:
                measured_s = now_s + _MEASURING_S
                self._waiting.append(mirror.measurements())
            if self._waiting:
                await asyncio.to_thread(self._flush, group)
            await asyncio.sleep(_TURN_S)

    def _flush(self, group: int | None) -> None:
        """Each set goes in under one lock, so that a report shows all of it or none."""
        if group and (control := self._model.group_control):
            call("IedServer_changeActiveSettingGroup", "v:ppB", self._server, control, group)
        while self._waiting:
            if values := self._waiting.popleft():
                call("IedServer_lockDataModel", "v:p", self._server)
                try:
                    self._write(values)
                finally:
                    call("IedServer_unlockDataModel", "v:p", self._server)


def _bindable(host: str, port: int) -> tuple[str, int]:
    """The library does not say why it cannot listen, nor which port 0 became."""
    try:
        with socket.create_server((host, port)) as probe:
            return probe.getsockname()[0], probe.getsockname()[1]
    except OSError as error:
        remedy = (
            "a port below 1024 needs CAP_NET_BIND_SERVICE"
            if isinstance(error, PermissionError)
            else "give another IPv4 address"
        )
        raise StationError(
            f"--mms {host}:{port}: {os.strerror(error.errno or 0)}; {remedy}"
        ) from None


def _tls(services: Services) -> int | None:
    """The library makes a client show a certificate. Any will do: the password is its proof."""
    if not services.certificate:
        return None
    tls: int = call("TLSConfiguration_create", "p:")
    call("TLSConfiguration_setChainValidation", "v:pb", tls, False)
    call("TLSConfiguration_setAllowOnlyKnownCertificates", "v:pb", tls, False)
    key, certificate = (
        os.fsencode(path) for path in (services.key or services.certificate, services.certificate)
    )
    if not (
        call("TLSConfiguration_setOwnKeyFromFile", "b:pss", tls, key, None)
        and call("TLSConfiguration_setOwnCertificateFromFile", "b:ps", tls, certificate)
        # It refuses every client unless it knows of some authority.
        and call("TLSConfiguration_addCACertificateFromFile", "b:ps", tls, certificate)
    ):
        raise StationError(
            f"--certificate {services.certificate}: give a PEM certificate and its unencrypted key"
        )
    return tls
