"""One suite for all four links."""

import subprocess
import time
from contextlib import ExitStack
from ipaddress import IPv4Address

import pytest

from processbus import ber, ethernet
from processbus.capture import CaptureReader, CaptureWriter
from processbus.ethernet import Address
from processbus.link import BATCH_FRAMES, VIRTUAL_MAC, LinkError
from processbus.memory import MemoryBus, MemoryLink
from processbus.packet_socket import PacketSocket
from processbus.routed.keys import Keys, renewed
from processbus.routed.link import RoutedLink
from processbus.routed.routes import Route

MINE, OTHER = bytes.fromhex("010ccd040001"), bytes.fromhex("010ccd040002")
APPIDS = {MINE: 0x4000, OTHER: 0x4001}
PTP = 0x88F7
GROUPS = {"UDP unicast": "127.0.0.2", "UDP multicast": "239.1.2.3"}


def frame(n=0, mac=MINE, ethertype=ethernet.SAMPLED_VALUES, vlan=None, size=60):
    apdu = ber.element(0x60, n.to_bytes(2).ljust(size - 4, b"x"))
    return ethernet.build(Address(mac, APPIDS[mac], vlan), VIRTUAL_MAC, ethertype, apdu, False)


def routes(destinations, group):
    """Each MAC address stands for a port of one address."""
    return [
        Route("A", kind, APPIDS[mac], mac, IPv4Address(group), APPIDS[mac], tells_time=True)
        for mac in destinations or APPIDS
        for kind in (ethernet.GOOSE, ethernet.SAMPLED_VALUES)
    ]


def drain(link):
    received = []
    while (batch := link.receive()).count:
        assert batch.count <= BATCH_FRAMES
        received += [data for _, data in batch]
    return received


@pytest.fixture(
    params=["memory", "pcap", "pcapng", "bridge", "same interface", "loopback", *GROUPS]
)
def carry(request, tmp_path):
    """Sends frames through one kind of link, and returns what a second one received."""

    def through(frames, destinations=(MINE,)):
        with ExitStack() as stack:
            if request.param.startswith("pcap"):
                path = tmp_path / f"bus.{request.param}"
                with CaptureWriter(path) as sender:
                    for data in frames:
                        sender.send(data)
                return drain(stack.enter_context(CaptureReader(path, destinations)))
            if request.param == "memory":
                bus = MemoryBus()
                sender, receiver = MemoryLink(bus), MemoryLink(bus, destinations)
            elif group := GROUPS.get(request.param):
                request.getfixturevalue("bridge")
                keys, own = renewed(Keys(), routes(None, group), 0, 0), IPv4Address("127.0.0.1")
                sender = RoutedLink(routes(None, group), [], keys, own)
                receiver = RoutedLink([], routes(destinations, group), keys, own)
            else:
                request.getfixturevalue("bridge")
                ports = {"bridge": ("port-m", "port-n"), "loopback": ("lo", "lo")}
                out, into = ports.get(request.param, ("port-m", "port-m"))
                sender, receiver = PacketSocket(out), PacketSocket(into, destinations)
            stack.enter_context(sender), stack.enter_context(receiver)
            for data in frames:
                sender.send(data)
            time.sleep(0.05)
            assert request.param == "loopback" or not drain(sender)
            return drain(receiver)

    return through


def test_frames_arrive_once_and_in_order_across_batches(carry):
    sent = [frame(n) for n in range(2 * BATCH_FRAMES + 3)]
    assert carry(sent) == sent


def test_nothing_waiting_is_an_empty_batch(carry):
    assert carry([]) == []


def test_other_destinations_and_protocols_are_left_out(carry):
    wanted = [frame(1), frame(2, ethertype=ethernet.GOOSE)]
    assert carry([frame(mac=OTHER), wanted[0], frame(ethertype=PTP), wanted[1]]) == wanted


def test_without_destinations_every_stream_is_received(carry):
    sent = [frame(mac=OTHER), frame()]
    # Over UDP each port has a socket of its own, so only the frames of one stream keep their order.
    assert sorted(carry([*sent, frame(ethertype=PTP)], None)) == sorted(sent)


def test_a_tagged_frame_and_a_full_one_keep_their_contents(carry):
    sent = [frame(1, vlan=10), frame(2, vlan=0), frame(3, size=1492)]
    assert [ethernet.split(f)[2] for f in carry(sent)] == [ethernet.split(f)[2] for f in sent]


@pytest.mark.parametrize("suffix", ["pcap", "pcapng"])
def test_a_capture_keeps_times(tmp_path, suffix):
    with CaptureWriter(tmp_path / f"a.{suffix}") as link:
        link.send(frame(), 1_700_000_000_000_250_000)
    with CaptureReader(tmp_path / f"a.{suffix}") as link:
        assert link.receive().times_ns[0] == pytest.approx(1_700_000_000_000_250_000, abs=1000)


def test_a_file_that_is_no_capture_is_refused(tmp_path):
    (tmp_path / "a.pcap").write_text("just some text, long enough for a header")
    with pytest.raises(LinkError, match="not a pcap"), CaptureReader(tmp_path / "a.pcap") as link:
        link.receive()


def test_the_socket_joins_its_multicast_groups(bridge):
    with PacketSocket("port-m", [MINE]):
        joined = subprocess.check_output(["ip", "maddr", "show", "dev", "port-m"], text=True)
    assert "01:0c:cd:04:00:01" in joined
