"""Publishing a relay's state, measurements and events to an MQTT broker."""

import asyncio
import json
import os
import re
import ssl
import time
from collections import deque
from contextlib import suppress
from typing import Any
from urllib.parse import unquote, urlsplit

import aiomqtt

from ied.events import Event
from ied.live.event_writer import as_object
from ied.live.station_process import Services, StationError
from station.view import RelayView

MAX_WAITING_EVENTS = 10_000
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_FIRST_PAUSE_S, _LONGEST_PAUSE_S, _TIMEOUT_S, _KEEP_ALIVE_S = 0.25, 5.0, 5.0, 10
_PERIOD_S, _ONLINE_S = 1.0, 5.0
_ALARM = "The MQTT broker is out of reach"


class Client(aiomqtt.Client):
    """aiomqtt asks the loop to watch a descriptor one turn later. If the broker has gone by then,
    that number may be another file's. So it is closed only after those requests have run."""

    def _on_socket_close(self, client: Any, userdata: Any, sock: Any) -> None:
        super()._on_socket_close(client, userdata, sock)
        if sock.fileno() >= 0 and not self._loop.is_closed():
            self._loop.call_soon_threadsafe(self._release, sock.detach())

    def _release(self, descriptor: int) -> None:
        self._loop.remove_reader(descriptor)
        self._loop.remove_writer(descriptor)
        os.close(descriptor)


class Mqtt:
    """An event leaves its queue once the broker has acknowledged it. Trips have their own."""

    def __init__(self, view: RelayView, services: Services) -> None:
        self._view, self._services, self._url = view, services, urlsplit(services.mqtt or "")
        self._prefix = f"vied/{re.sub(r'[/+#]|[^ -~]', '_', view.name)}/"
        self._waiting = {topic: deque[dict[str, Any]]() for topic in ("trip", "event")}
        self._dropped, self._news = 0, asyncio.Event()
        try:
            self._tls = (
                ssl.create_default_context(cafile=services.mqtt_ca)
                if self._url.scheme == "mqtts"
                else None
            )
        except OSError:
            raise StationError(
                f"--mqtt-ca {services.mqtt_ca}: give a certificate in PEM form"
            ) from None
        view.event_listeners.append(self._hear)

    @property
    def address(self) -> str:
        return f"{self._url.hostname}:{self._url.port or _PORTS[self._url.scheme]}"

    def _hear(self, event: Event) -> None:
        for topic in ("event", "trip") if event.kind == "trip" else ("event",):
            if len(self._waiting[topic]) >= MAX_WAITING_EVENTS:
                del self._waiting[topic][1]  # the first may be on its way
                self._dropped += 1
            self._waiting[topic].append(as_object(event))
        self._news.set()

    async def run(self, stop: asyncio.Event) -> None:
        pause_s, is_told = _FIRST_PAUSE_S, False
        while not stop.is_set():
            try:
                async with self._client() as client:
                    pause_s, is_told = _FIRST_PAUSE_S, False
                    self._view.clear_alarm(_ALARM)
                    await self._publish_until(stop, client)
            except aiomqtt.MqttError as error:
                if not is_told:
                    problem = f"the MQTT broker at {self.address} is out of reach ({error})"
                    self._view.raise_alarm(_ALARM, f"{problem}; events wait for it")
                    is_told = True
                with suppress(TimeoutError):
                    await asyncio.wait_for(stop.wait(), pause_s)
                pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    def _client(self) -> Client:
        url = self._url
        return Client(
            url.hostname or "",
            url.port or _PORTS[url.scheme],
            # With the same name, a new connection ends the old one, whose will cannot come later.
            identifier=self._prefix.rstrip("/").replace("/", "-"),
            username=url.username and unquote(url.username),
            password=self._services.mqtt_password,
            tls_context=self._tls,
            timeout=_TIMEOUT_S,
            keepalive=_KEEP_ALIVE_S,
            will=aiomqtt.Will(f"{self._prefix}online", "false", qos=1, retain=True),
        )

    async def _publish_until(self, stop: asyncio.Event, client: aiomqtt.Client) -> None:
        async def publish(topic: str, contents: Any) -> None:
            await client.publish(
                self._prefix + topic, json.dumps(contents), 1, retain=topic != "event"
            )

        due_s, online_due_s, is_last = 0.0, 0.0, False
        while not is_last:
            if time.monotonic() >= online_due_s:
                online_due_s = time.monotonic() + _ONLINE_S
                await publish("online", True)
            is_last, has_news = stop.is_set(), self._news.is_set()
            self._news.clear()
            if self._dropped:
                self._view.say("events_dropped", events=self._dropped)
                self._dropped = 0
            while topic := next((name for name, queue in self._waiting.items() if queue), None):
                await publish(topic, self._waiting[topic][0])
                self._waiting[topic].popleft()
            if has_news or is_last or time.monotonic() >= due_s:
                await publish("state", self._view.as_json())
            if time.monotonic() >= due_s:
                due_s = time.monotonic() + _PERIOD_S
                await publish("measurements", self._view.measured[1])
            with suppress(TimeoutError):
                await asyncio.wait_for(self._news.wait(), 0 if is_last else _PERIOD_S / 5)
        await publish("online", False)
