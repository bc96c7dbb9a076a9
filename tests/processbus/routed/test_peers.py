"""The link on real sockets, with libiec61850 at the other end and tshark beside it."""

import asyncio
import json
import socket
import subprocess
import sys
import time
from dataclasses import replace
from ipaddress import IPv4Address

import dpkt
import numpy as np
import pytest

from goose import codec
from goose.data import Data, Tag
from goose.publisher import Publisher
from processbus.ethernet import Address
from processbus.link import VIRTUAL_MAC, LinkError
from processbus.routed.cipher import Algorithm
from processbus.routed.keys import Key, Keys
from processbus.routed.link import RoutedLink
from processbus.routed.routes import Security
from sv_subscriber.codec import Encoder, StreamFormat, samples_in
from testbed.equipment.private_network import ip
from tests.helpers import dissect
from tests.peers.lib_routed import COUNT, GOCB_REF
from tests.processbus.routed.rig import K16, KEY, MAC, frame, routes

OWN = IPv4Address("127.0.0.1")
KEYS = Keys((KEY,))
cases = pytest.mark.parametrize(
    ("to", "key"),
    [("127.0.0.2", KEY), ("239.1.2.3", Key(0x7ABCDEF0, Algorithm.AES_128_GCM, K16))],
    ids=["unicast AES-256", "multicast AES-128"],
)


@pytest.fixture(autouse=True)
def network(bridge):
    ip("route add 239.0.0.0/8 dev lo")


def peer(role, to, key):
    return [
        sys.executable,
        "-m",
        "tests.peers.lib_routed",
        role,
        to,
        "102",
        str(key.id),
        key.secret.hex(),
    ]


def goose(st_num):
    control = codec.Control(Address(MAC, 0x3001), GOCB_REF, "PEERLD0/LLN0$DS1", "PEER", 1)
    publisher = Publisher(control, VIRTUAL_MAC, 2, 1000)
    publisher.st_num = st_num - 1
    return publisher.update([Data(Tag.BOOLEAN, True)], 0, time.time_ns())


def sample(count):
    encoder = Encoder(StreamFormat(Address(MAC, 0x4001), "OURS", 1, 4800), VIRTUAL_MAC)
    values = np.full((1, 8), -1000 * count, np.int32)
    return encoder.encode(np.array([count]), values, values * 0)[0].tobytes()


@cases
def test_we_read_libiec61850(to, key):
    with RoutedLink([], routes(destination=to, tells_time=True), Keys((key,)), OWN) as link:
        subprocess.run(peer("publish", to, key), check=True, capture_output=True)
        frames = [its for _, its in link.receive()]
        assert not any(link.refused.values())
    assert [codec.decode(its).sq_num for its in frames[::2]] == list(range(COUNT))
    samples = [samples_in(its)[2][0] for its in frames[1::2]]
    assert [(its.smp_cnt, int.from_bytes(its.channels[:4], signed=True)) for its in samples] == [
        (n, -1000 * n) for n in range(COUNT)
    ]


@cases
async def test_libiec61850_reads_us_and_only_with_the_right_key(to, key):
    outward = [replace(its, port=102 + n) for n, its in enumerate(routes(destination=to))]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    process = await asyncio.create_subprocess_exec(*peer("hear", to, key), **pipes)
    try:
        async with asyncio.timeout(30):
            assert json.loads(await process.stderr.readline()) == ["ready"]
            for n, its in enumerate((replace(key, secret=key.secret[::-1]), key, key), 1):
                with RoutedLink(outward, [], Keys((its,)), OWN) as link:
                    link.send(goose(n))
                    link.send(sample(n))
            heard = [json.loads(await process.stderr.readline()) for _ in range(4)]
    finally:
        process.kill()
        await process.communicate()
    assert sorted(heard) == [
        ["GOOSE", 2, True],
        ["GOOSE", 3, True],
        ["SV", 2, -2000],
        ["SV", 3, -3000],
    ]


def test_tshark_reads_our_goose_and_only_the_header_of_an_encrypted_one(tshark, tmp_path):
    signing = Key(5, Algorithm.HMAC_SHA256_256, K16)
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(0x0800)) as tap:
        tap.bind(("lo", 0))
        with (tmp_path / "a.pcap").open("wb") as file:
            writer = dpkt.pcap.Writer(file)
            for security in Security:
                with RoutedLink(routes(security), [], Keys((KEY, signing)), OWN) as link:
                    link.send(goose(7))
                while (packet := tap.recv(2048))[23] != socket.IPPROTO_UDP:
                    pass
                writer.writepkt(packet, 0)
    fields = "rgoose.version", "rgoose.key_id", "ip.dsfield.dscp", "goose.gocbRef", "goose.stNum"
    rows = dissect(tmp_path / "a.pcap", "r-goose", *fields)
    assert [(int(version, 0), int(key, 0), *rest) for version, key, *rest in rows] == [
        (2, 0, "46", GOCB_REF, "7"),
        (2, 5, "46", GOCB_REF, "7"),
        (2, 1, "46", "", ""),
    ]
    assert not dissect(tmp_path / "a.pcap", "_ws.malformed && frame.number < 3", "frame.number")


def test_a_flood_from_elsewhere_does_not_crowd_out_the_known_sender():
    with (
        RoutedLink([], routes(source=OWN), KEYS) as receiver,
        RoutedLink(routes(), [], KEYS, OWN) as sender,
        socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as stranger,
    ):
        stranger.bind(("127.0.0.9", 0))
        for _ in range(8000):
            stranger.sendto(bytes(1400), ("127.0.0.2", 102))
        sender.send(frame())
        assert [its for _, its in receiver.receive()] == [frame()]
        assert receiver.drops > 0 < receiver.refused["malformed"]


def test_with_no_valid_key_nothing_is_sent_rather_than_plain_text():
    ended = Keys((replace(KEY, until_s=1),))
    with RoutedLink([], routes(Security.NONE), KEYS) as receiver:
        with RoutedLink(routes(), [], ended, OWN) as sender:
            sender.send(frame())
            assert sender.outlets.outlets[1].unsent == 1
        assert not receiver.receive().count


def test_a_source_specific_group_hears_only_its_source():
    inward = routes(destination="232.1.2.3", only_from=OWN)
    with RoutedLink([], inward, KEYS, OWN) as receiver:
        for source in (OWN + 1, OWN):
            with RoutedLink(inward, [], KEYS, source) as sender:
                sender.send(frame(source.packed * 20))
        assert [its for _, its in receiver.receive()] == [frame(OWN.packed * 20)]


def test_an_address_that_is_absent_or_taken_is_explained():
    with pytest.raises(LinkError, match=r"listen on 10\.9\.9\.9.*ip address add 10\.9\.9\.9"):
        RoutedLink([], routes(destination="10.9.9.9"), KEYS)
    with RoutedLink([], routes(source=OWN), KEYS), pytest.raises(LinkError, match="in use; stop"):
        RoutedLink([], routes(source=OWN), KEYS)
