"""A live pair with everything around it, and each way in which the soak upsets it."""

import json
import os
import queue
import random
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from urllib import request

from benchmarks.common import PLATE, VIED
from benchmarks.rig import Program, broker, ready
from processbus.link import VIRTUAL_MAC, Frames
from processbus.packet_socket import PacketSocket
from testbed.equipment.devices import damaged, station_for
from testbed.equipment.injection import NS_PER_S, frames_of
from testbed.equipment.private_network import add_port, ip
from testbed.grid.phasor_faults import Fault, TwoSources

ENDS = "MN"
FAULT_AT_S, FAULT_S = 0.4, 0.08
_DAMAGES = ("frozen=true", "invalid=1", "loss=1", "loss=0.3", "jump=900", "smp_synch=0")


@cache
def second_of(fault: Fault | None = None, damage: str = "") -> Frames:
    """Sampled values at full load. Any two such seconds join without a step."""
    states = [(FAULT_AT_S, fault), (FAULT_AT_S + FAULT_S, None)] if fault else []
    equipment = damaged(station_for(PLATE), filter(None, [damage]))
    macs = {unit.format.address.mac for unit in equipment.units}
    waveforms = TwoSources(PLATE, load_pu=1.0).waveforms(states, 1.0)
    block = next(frames_of(waveforms, equipment, VIRTUAL_MAC))
    return Frames.of([(time_ns, frame) for time_ns, frame in block if frame[:6] in macs])


class TestSet(threading.Thread):
    """Sends load without a break, but for the seconds that it is given."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self._next: queue.SimpleQueue[tuple[Frames, Future[int]]] = queue.SimpleQueue()
        self.is_done, self.worst_delay_ns = False, 0

    def send(self, second: Frames) -> Future[int]:
        """Its result comes as that second begins, and is that time in UTC."""
        self._next.put((second, began := Future[int]()))
        return began

    def run(self) -> None:
        load = second_of()
        with PacketSocket("test-set", ()) as link:
            link.send_on_time(Frames.of([]), 0)
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(2))
            start_ns = time.monotonic_ns()
            while not self.is_done:
                second, began = (load, Future[int]()) if self._next.empty() else self._next.get()
                began.set_result(start_ns + time.time_ns() - time.monotonic_ns())
                self.worst_delay_ns = max(self.worst_delay_ns, link.send_on_time(second, start_ns))
                start_ns += NS_PER_S


class Pair:
    """`faults_utc_ns` has the start of every internal fault so far."""

    def __init__(self, scd: Path, stack: ExitStack, dice: random.Random) -> None:
        self.relays: dict[str, Program] = {}
        self.faults_utc_ns: list[int] = []
        self._scd, self._dice = scd, dice
        self._disk = stack.enter_context(_small_disk(scd.with_name("disk")))
        self._broker = stack.enter_context(ExitStack())
        self._broker.enter_context(broker(scd.parent))
        self._running = {end: stack.enter_context(ExitStack()) for end in ENDS}
        for end in ENDS:
            self._start(end)
        self.test_set = TestSet()
        self.test_set.start()

    def _start(self, end: str) -> None:
        n = ENDS.index(end)
        command = [*VIED, "run", self._scd, f"--ied=IED_{end}", f"--interface=port-{end}", "--json"]
        services = f"--http={8080 + n}", f"--mms={10102 + n}", "--mqtt=127.0.0.1"
        store = f"--data={self._disk / end}", "--data-mb=10"
        program = ready([*command, *services, *store, "--priority=1"])
        self.relays[end] = self._running[end].enter_context(program)

    def problem(self) -> str | None:
        """Why either end is not ready, or has an alarm or a subscription that is lost."""
        opener = request.build_opener(request.ProxyHandler({}))
        for n, end in enumerate(ENDS):
            try:
                with opener.open(f"http://127.0.0.1:{8080 + n}/api/state", timeout=2) as answer:
                    state = json.load(answer)["relays"][0]
            except OSError as error:
                return f"{end}: {error}"
            lost = [its["reason"] for its in state["goose"] if its["device"].startswith("IED_")]
            if found := next(filter(None, [state["reason"], *state["alarms"], *lost]), None):
                return f"{end}: {found}"
        return None

    def fault(self, is_internal: bool) -> int:
        """Returns its start in UTC, once it is over."""
        dice = self._dice
        place = dice.choice((0.1, 0.5, 0.9) if is_internal else (-1, 1.001))
        fault = Fault(dice.choice(("AG", "BC", "CAG", "ABC")), place, dice.choice((1, 20)))
        start_ns = self.test_set.send(second_of(fault)).result() + round(FAULT_AT_S * NS_PER_S)
        self.faults_utc_ns += [start_ns] * is_internal
        time.sleep(max(start_ns - time.time_ns(), 0) / NS_PER_S + FAULT_S)
        return start_ns

    @property
    def upsets(self) -> dict[str, Callable[[str], None]]:
        """Each takes an end, and returns when its cause has gone."""
        return {f"stream {its}": partial(self._damage_stream, its) for its in _DAMAGES} | {
            "pause": self._pause,
            "stop": partial(self._restart, signal.SIGTERM),
            "kill": partial(self._restart, signal.SIGKILL),
            "station killed": partial(self._signal_station, signal.SIGKILL),
            "station hung": partial(self._signal_station, signal.SIGSTOP),
            "link down": self._drop_link,
            "interface deleted": self._delete_interface,
            "broker away": self._stop_broker,
            "disk full": self._fill_disk,
        }

    def _linger(self) -> None:
        """Half the time a fault comes and goes meanwhile."""
        time.sleep(self._dice.uniform(0.2, 1.5))
        if self._dice.random() < 0.5:
            self.fault(self._dice.random() < 0.7)
            time.sleep(self._dice.uniform(0.3, 1.5))

    def _damage_stream(self, damage: str, end: str) -> None:
        second = second_of(None, f"MU_{end}:{damage},from_s={self._dice.choice((0, 0.303, 0.61))}")
        self.test_set.send(second)
        self.test_set.send(second_of(None, f"MU_{end}:{damage}"))
        self.test_set.send(second_of()).result()

    def _pause(self, end: str) -> None:
        self.relays[end].process.send_signal(signal.SIGSTOP)
        try:
            self._linger()
        finally:
            self.relays[end].process.send_signal(signal.SIGCONT)

    def _restart(self, number: int, _: str) -> None:
        """Always N, so that M shows its memory over the whole run."""
        station = self._station_pid("N")
        self.fault(is_internal=True)
        self.relays["N"].process.send_signal(number)
        self._running["N"].close()
        with suppress(OSError):
            while Path(f"/proc/{station}/cmdline").read_bytes():
                time.sleep(0.1)
        self._start("N")

    def _station_pid(self, end: str) -> int:
        pids = [its["pid"] for its in self.relays[end].events("station") if its["ok"]]
        return int(pids[-1] if pids else self.relays[end].events("ready")[0]["station_pid"])

    def _signal_station(self, number: int, end: str) -> None:
        os.kill(self._station_pid(end), number)
        self._linger()

    def _drop_link(self, end: str) -> None:
        port = f"port-{end}{self._dice.choice(('', '-bus'))}"
        ip(f"link set dev {port} down")
        self._linger()
        ip(f"link set dev {port} up")

    def _delete_interface(self, end: str) -> None:
        ip(f"link delete dev port-{end}")
        self._linger()
        add_port(f"port-{end}")

    def _stop_broker(self, _: str) -> None:
        self._broker.close()
        self._linger()
        self._broker.enter_context(broker(self._scd.parent))

    def _fill_disk(self, _: str) -> None:
        with suppress(OSError):
            (self._disk / "ballast").write_bytes(bytes(32 << 20))
        self.fault(is_internal=True)
        time.sleep(2)
        (self._disk / "ballast").unlink()


@contextmanager
def _small_disk(folder: Path) -> Iterator[Path]:
    folder.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=32m", "none", folder], check=True)
    try:
        yield folder
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)
