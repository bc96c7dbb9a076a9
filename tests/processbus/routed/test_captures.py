"""inspect, listen and replay, on captures of datagrams."""

import json
import random
from dataclasses import replace

import dpkt
import pytest

from processbus import ethernet
from processbus.capture import CaptureWriter
from processbus.link import VIRTUAL_MAC, Frames
from processbus.routed import keys
from processbus.routed.unwrapping import Unwrapper
from testbed.equipment.injection import LEAD_IN_NS, frames_of
from tests.helpers import BOTH, PLATE, fault, replayed, vied
from tests.processbus.routed.rig import KEY, NOW_NS, datagram, frame
from tests.processbus.routed.test_session import CAPTURES
from tests.wide_area import routed_station

M, N = bytes((10, 0, 1, 5)), bytes((10, 0, 2, 5))


def packet(payload, source=M, to=N):
    udp = dpkt.udp.UDP(sport=40_000, dport=102, ulen=8 + len(payload), data=payload)
    return bytes(dpkt.ethernet.Ethernet(data=dpkt.ip.IP(src=source, dst=to, p=17, data=udp)))


def key_file(folder, *its):
    keys.save(keys.Keys(its), folder / "keys.toml")
    return folder / "keys.toml"


def inspected(*arguments):
    result = vied("inspect", "--json", *arguments)
    return json.loads(result.stdout), result.stderr


@pytest.mark.parametrize(("name", "key"), CAPTURES.items())
def test_inspect_reads_libiec61850(shared, tmp_path, name, key):
    options = ["--keys", key_file(tmp_path, key)] if key else []
    found, said = inspected(shared / f"public/routed/{name}.pcap", *options)
    (stream,), (publisher,), (session,) = found["streams"], found["publishers"], found["routed"]
    assert (stream["svID"], stream["appid"], stream["samples"]) == ("PEERMU01", 0x4001, 3)
    assert stream["first_values"] == list(range(1000, 9000, 1000))
    assert (publisher["gocbRef"], publisher["state_changes"]) == ("PEERLD0/LLN0$GO$gcb1", 2)
    assert stream["destination"] == session["destination"] and stream["source"][:4] == "127."
    assert (session["state"], session["datagrams"]) == ("verified" if key else "plain", 6)
    assert session["version"] == int(name[1]) and "datagrams" not in said


@pytest.mark.parametrize(
    ("name", "is_keyed", "state", "streams"),
    [
        ("v2_gcm256", False, "encrypted", 0),
        ("v2_gcm256", True, "altered", 0),
        ("v2_hmac128", False, "unverified", 1),
    ],
)
def test_without_the_right_key_it_says_so(shared, tmp_path, name, is_keyed, state, streams):
    options = ["--keys", key_file(tmp_path, replace(KEY, secret=bytes(32)))] * is_keyed
    found, said = inspected(shared / f"public/routed/{name}.pcap", *options)
    assert (found["routed"][0]["state"], len(found["streams"])) == (state, streams)
    assert "6 datagrams from 127." in said and "key 1" in said


def wide_area_capture(path, key):
    """Both relays' forwarded samples of an internal fault, as the router sees them."""
    relays, equipment = routed_station(PLATE, ())
    sent = {r.streams[its.stream].format: its.format for r in relays for its in r.channel.forwards}
    units = [its._replace(format=sent[its.format]) for its in equipment.units]
    with CaptureWriter(path) as file:
        file.send(packet(b"some other protocol's datagram, on the same port"))
        for block in frames_of(fault(), replace(equipment, units=units, breakers=[]), VIRTUAL_MAC):
            for number, (time_ns, its) in enumerate(block):
                to = its[len(ethernet.ROUTED_PREFIX) : ethernet.MAC_BYTES]
                sealed = datagram(number, NOW_NS + time_ns, key, its)
                file.send(packet(sealed, M if to == N else N, to), time_ns + LEAD_IN_NS)
    return path


def test_a_capture_at_the_router_replays_with_its_keys_alone(routed_scd, tmp_path):
    capture, given = wide_area_capture(tmp_path / "wan.pcap", KEY), key_file(tmp_path, KEY)
    trips = replayed(routed_scd, capture, "--keys", given)["trips"]
    assert {its["breaker"] for its in trips if "87L-incremental" in its["by"]} == BOTH
    result = vied("replay", routed_scd, capture)
    assert (result.exit_code, "encrypted with key 1; give --keys" in result.stderr) == (2, True)


def test_plain_samples_do_not_trip_a_station_that_demands_keys(routed_scd, tmp_path):
    result = vied("replay", routed_scd, wide_area_capture(tmp_path / "wan.pcap", None))
    assert (result.exit_code, "not secured" in result.stderr) == (2, True)


@pytest.mark.parametrize(
    ("sent_with", "is_keyed", "causes"),
    [(KEY, True, []), (KEY, False, ["encrypted"]), (None, True, ["unsecured"])],
)
def test_listen_says_why_a_routed_stream_is_silent(
    routed_scd, tmp_path, sent_with, is_keyed, causes
):
    capture = wide_area_capture(tmp_path / "wan.pcap", sent_with)
    options = ["--keys", key_file(tmp_path, KEY)] * is_keyed
    result = vied("listen", routed_scd, "--ied=IED_M", "--capture", capture, "--json", *options)
    verdicts = {its["reference"]: its for its in json.loads(result.stdout)["subscriptions"]}
    (stream,) = (its for name, its in verdicts.items() if name.endswith("svcbFar1"))
    assert stream["causes"] == causes
    (permit,) = (its for name, its in verdicts.items() if name.endswith("gcbPermit"))
    assert not permit["ok"] and "10.0.1.5" in permit["reason"]


def test_a_damaged_packet_never_passes_for_a_verified_one():
    dice, sound = random.Random(0), packet(datagram())
    spoilt = [
        bytearray(sound[: dice.choice([len(sound), dice.randrange(200)])]) for _ in range(9999)
    ]
    for its in spoilt:
        for at in dice.sample(range(len(its)), min(len(its), dice.randint(0, 2))):
            its[at] = dice.randrange(256)
    reader = Unwrapper(keys.Keys((KEY,)))
    read = reader.unwrapped(Frames.of([(0, bytes(its)) for its in spoilt]))
    whole = [its[ethernet.ETHERTYPE_AT :] for _, its in read if its[:2] == ethernet.ROUTED_PREFIX]
    assert len(whole) > 1000 and set(whole) == {frame()[ethernet.ETHERTYPE_AT :]}
