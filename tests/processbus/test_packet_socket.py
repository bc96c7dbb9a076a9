"""What Linux does to a packet socket, and what comes out all the same."""

import socket
import time
from contextlib import closing

import pytest

from processbus.lans import Lans
from processbus.link import Frames
from processbus.packet_socket import PacketSocket
from testbed.equipment.private_network import add_port, ip
from tests.processbus.test_links import MINE, drain, frame


def arrived(link):
    time.sleep(0.05)
    return drain(link)


@pytest.mark.parametrize("size", [60, 1400])
def test_a_vlan_tag_arrives_with_its_frame(bridge, size):
    sent = [frame(n, vlan=vlan, size=size) for n, vlan in enumerate((10, 0, None, 4094))]
    with PacketSocket("port-m") as sender, PacketSocket("port-n") as receiver:
        for its in sent:
            sender.send(its)
        assert arrived(receiver) == sent


def test_long_frames_stay_in_step_after_the_link_has_dropped(bridge):
    sent = [frame(n, size=800) for n in range(3)]
    with PacketSocket("port-m") as sender, PacketSocket("port-n") as receiver:
        for its in sent:
            sender.send(its)
        time.sleep(0.05)
        ip("link set dev port-n down")
        assert arrived(receiver) == sent


@pytest.mark.parametrize(("frame_bytes", "are_all_kept"), [(0, False), (822, True)])
def test_a_backlog_of_long_frames_is_whole_or_counted(bridge, frame_bytes, are_all_kept):
    sent = [frame(n, size=800) for n in range(500)]
    with PacketSocket("port-m") as sender, PacketSocket("port-m", None, 512, frame_bytes) as ear:
        with socket.socket(fileno=socket.dup(ear.fileno())) as same:
            same.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 50_000)
        for its in sent:
            sender.send(its)
        received, drops = arrived(ear), ear.take_drops()
    assert received == sent[: len(sent) - drops]
    assert (drops == 0) == are_all_kept


def test_an_interface_made_anew_is_bound_and_joined_again(bridge):
    with PacketSocket("port-m") as sender, PacketSocket("port-n", [MINE]) as receiver:
        assert receiver.keep_bound() is None
        ip("link set dev port-n-bus down")
        time.sleep(1.1)  # Linux passes a lost carrier on once a second
        assert "no carrier" in receiver.keep_bound()
        ip("link delete dev port-n")
        assert "no longer exists" in receiver.keep_bound()
        add_port("port-n")
        assert receiver.keep_bound() is None
        sender.send(frame())
        assert arrived(receiver) == [frame()]
        assert "01:0c:cd:04:00:01" in ip("maddr show dev port-n")


def test_over_a_vlan_interface_frames_have_no_tag_and_the_socket_has_their_priority(
    bridge, monkeypatch
):
    monkeypatch.setenv("VIED_UNTAGGED", "1")
    with closing(Lans(["port-m"], ())) as lans, PacketSocket("port-n") as receiver:
        lans.send(frame(1, vlan=0))
        lans.sockets[0].send_on_time(lans.copies(Frames.of([(0, frame(2, vlan=10))]))[0], 0)
        with socket.socket(fileno=socket.dup(lans.sockets[0].fileno())) as same:
            assert same.getsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY) == 4
        assert arrived(receiver) == [frame(1), frame(2)]
