"""The MMS server's life: starting it, and keeping its model up to date."""

import asyncio
import os
import socket
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from typing import Self

from ied.engineering import supervision
from ied.engineering.served import MAX_CLIENTS as MAX_CLIENTS
from ied.engineering.served import Served
from ied.live.host_clock import clock_quality
from ied.live.station_process import Services, StationError
from scl.model import Substation
from scl.writer import VENDOR
from station.mms import files
from station.mms.blocks import BlockGuard
from station.mms.commands import Commands
from station.mms.gate import Gate
from station.mms.library import Handlers, call
from station.mms.model import Model
from station.mms.notices import Notices
from station.mms.values import Mirror, Values
from station.mms.writer import Writer
from station.panel import Panel

_EDITION_2_1, _REPORT_BUFFER_BYTES = 2, 1 << 18
_DENY, _WRITABLE_CONSTRAINTS = 1, (2, 3, 4, 5, 7, 10)  # SP, SV, CF, DC, SE and BL
_TURN_S, _STATUS_S, _MEASURING_S, _MOST_WAITING = 0.02, 0.1, 0.5, 10_000


class MmsServer:
    def __init__(self, substation: Substation, panel: Panel, services: Services) -> None:
        assert services.mms and panel.control
        self._panel, self._view, self._control = panel, panel.view, panel.control
        self._notices, self._handlers = Notices(self._view), Handlers()
        self._waiting: deque[Values] = deque(maxlen=_MOST_WAITING)
        served, config = Served(substation, substation.devices[self._view.name]), self._view.config
        self._refuse_or_warn(served, substation)
        self._model = Model(served, len(config.groups), self._control.adjustments.group(config))
        self._mirror, self._shelf = Mirror(served, panel), files.Shelf(panel.store.folder)
        self._server = call(
            "IedServer_createWithConfig", "p:ppp",
            self._model.pointer, _tls(services), self._config(served),
        )  # fmt: skip
        call(
            "IedServer_setServerIdentity", "v:psss", self._server, VENDOR, "relay", version("vied")
        )
        self._write = Writer(self._server, self._model)
        self._fill()
        self._guard(served, services)
        self._view.change_listeners.append(
            lambda changed: self._waiting.append(self._mirror.outputs(changed))
        )
        self._view.event_listeners.append(
            lambda event: self._waiting.extend(self._mirror.of_event(event))
        )

        host, port = _bindable(*services.mms)
        call("IedServer_setLocalIpAddress", "v:ps", self._server, host)
        call("IedServer_start", "v:pi", self._server, port)
        if not call("IedServer_isRunning", "b:p", self._server):
            raise StationError(f"--mms {host}:{port}: cannot listen there; give another address")
        self.address = f"{host}:{port}"

    def _refuse_or_warn(self, served: Served, substation: Substation) -> None:
        if errors := sorted(its for its in served.findings if its.is_error):
            raise StationError(str(errors[0]))
        if served.needs_password and not self._control.has_password:
            raise StationError(
                f"{substation.document.file}: its Authentication admits no client without the "
                "password; set VIED_PASSWORD"
            )
        document = substation.document
        stale = supervision.findings(document, served.device, self._view.config)
        for finding in sorted({*served.findings, *stale}):
            self._notices.warn(str(finding))

    def _config(self, served: Served) -> int:
        config: int = call("IedServerConfig_create", "p:")
        for option, kind, value in (
            ("setEdition", "B", _EDITION_2_1),
            ("setMaxMmsConnections", "i", served.most_clients),
            ("setReportBufferSize", "i", _REPORT_BUFFER_BYTES),
            ("setFileServiceBasePath", "s", os.fsencode(self._shelf.root) + b"/"),
            ("enableFileService", "b", served.offers("FileHandling")),
            ("enableEditSG", "b", served.offers("SettingGroups/SGEdit")),
            ("enableOwnerForRCB", "b", served.shows_owners),
            ("enableDynamicDataSetService", "b", False),
            ("enableLogService", "b", False),
            ("useIntegratedGoosePublisher", "b", False),
        ):
            call(f"IedServerConfig_{option}", f"v:p{kind}", config, value)
        return config

    def _fill(self) -> None:
        mirror, config, adjustments = self._mirror, self._view.config, self._control.adjustments
        self._set_time_quality()
        # Before the start, so that no buffer gets a report of the first values.
        self._write(
            mirror.stated(self._model.leaves)
            | mirror.settings(adjustments.sheets(config), ("SP", "SG", "SE"))
            | mirror.outputs(self._view.outputs)
            | mirror.status()
            | mirror.measurements()
        )
        if control := self._model.group_control:
            group = adjustments.group(config)
            call("IedServer_changeActiveSettingGroup", "v:ppB", self._server, control, group)
        call("IedServer_enableGoosePublishing", "v:p", self._server)

    def _guard(self, served: Served, services: Services) -> None:
        server, control, notices = self._server, self._control, self._notices
        for constraint in _WRITABLE_CONSTRAINTS:
            call("IedServer_setWriteAccessPolicy", "v:pii", server, constraint, _DENY)
        self._gate = Gate(server, control, services.private or served.needs_password)
        self._commands = Commands(
            server, served, self._model, self._mirror, control, self._write, notices.warn
        )
        guard = BlockGuard(
            served, self._model, control.has_password,
            self._commands.may_confirm, notices.warn_of_client,
        )  # fmt: skip
        install, mms = self._handlers.install, call("IedServer_getMmsServer", "p:p", server)
        install("IedServer_setControlBlockAccessHandler", [server], "b:ppippssi", guard.allows)
        install("MmsServer_installFileAccessHandler", [mms], "i:ppiss", files.judge_access)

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
            now_s = time.monotonic()
            is_adjusted = bool(view.state) and view.adjustments is not shown
            if is_adjusted:
                shown, status_s = view.adjustments, 0.0
                self._waiting.append(mirror.outputs(view.outputs))
            if now_s > status_s:
                status_s = now_s + _STATUS_S
                self._waiting.append(mirror.status())
            if now_s > measured_s:
                measured_s = now_s + _MEASURING_S
                self._waiting.append(mirror.measurements())
                self._gate.keep_house()
                self._set_time_quality()
            if self._waiting:
                await asyncio.to_thread(self._flush, is_adjusted)
            await asyncio.sleep(_TURN_S)

    def _set_time_quality(self) -> None:
        """For the stamps that the library makes itself."""
        flags = clock_quality().time_quality
        bits = (bool(flags & bit) for bit in (0x80, 0x40, 0x20))
        call("IedServer_setTimeQuality", "v:pbbbi", self._server, *bits, flags & 0x1F)

    def _flush(self, is_adjusted: bool) -> None:
        """Each set goes in under one lock, so that a report shows all of it or none."""
        if is_adjusted:
            with self._locked():
                self._show_active_group()
        while self._waiting:
            if values := self._waiting.popleft():
                with self._locked():
                    self._write(values)

    @contextmanager
    def _locked(self) -> Iterator[None]:
        call("IedServer_lockDataModel", "v:p", self._server)
        try:
            yield
        finally:
            call("IedServer_unlockDataModel", "v:p", self._server)

    def _show_active_group(self) -> None:
        """As it was last ordered: the relay's own word may lag behind a client's change."""
        config, adjustments = self._view.config, self._control.adjustments
        self._write(self._mirror.settings(adjustments.sheets(config), ("SP", "SG")))
        target, group = (self._server, self._model.group_control), adjustments.group(config)
        # The library stamps LActTm on every call.
        if all(target) and call("IedServer_getActiveSettingGroup", "B:pp", *target) != group:
            call("IedServer_changeActiveSettingGroup", "v:ppB", *target, group)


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
