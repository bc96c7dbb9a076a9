"""The codec and the ciphers, against libiec61850's captures and published vectors."""

import hmac
import random
import struct

import dpkt
import numpy as np
import pytest

from goose import codec, data
from processbus.routed import cipher, session
from processbus.routed.cipher import Algorithm, new_cipher
from processbus.routed.keys import Key
from processbus.routed.routes import Security
from sv_subscriber.codec import samples_in
from tests.processbus.routed.rig import K16, K32, KEY, Receiver, array, datagram, frame, routes

CAPTURES = {
    "v2_plain": None,
    "v2_key_id_only": None,
    "v1_plain": None,
    "v2_gcm128": Key(1, Algorithm.AES_128_GCM, K16),
    "v2_gcm256": Key(1, Algorithm.AES_256_GCM, K32),
    "v2_hmac128": Key(1, Algorithm.HMAC_SHA256_128, K32),
    "v2_hmac256": Key(1, Algorithm.HMAC_SHA256_256, K32),
    "v1_hmac128": Key(1, Algorithm.HMAC_SHA256_128, K32),
}


def captured(shared, name):
    with (shared / f"public/routed/{name}.pcap").open("rb") as file:
        return [dpkt.ethernet.Ethernet(its).data.data.data for _, its in dpkt.pcap.Reader(file)]


def receiver_for(key):
    return Receiver(routes(Security(bool(key))), [key] if key else [])


@pytest.mark.parametrize("name", CAPTURES)
def test_what_libiec61850_sent_is_read(shared, name):
    receiver = receiver_for(CAPTURES[name])
    frames = [its for sent in captured(shared, name) for its in receiver.take(sent)]
    messages = [codec.decode(its) for its in frames[:3]]
    assert [(its.st_num, its.sq_num) for its in messages] == [(1, 0), (1, 1), (2, 0)]
    assert {its.control.gocb_ref for its in messages} == {"PEERLD0/LLN0$GO$gcb1"}
    assert [value for _, value in data.decode(messages[2].all_data)] == [True, 1234]
    for count, its in enumerate(frames[3:]):
        (sample,) = samples_in(its)[2]
        values = np.frombuffer(sample.channels, ">i4")[::2].tolist()
        assert (sample.smp_cnt, values) == (count, [1000 * c + count for c in range(1, 9)])
    assert (len(frames), receiver.refused) == (6, {})


def test_the_simulation_flag_is_kept(shared):
    (its,) = receiver_for(None).take(captured(shared, "v2_simulated")[0])
    assert its[18] == 0x80


def test_gcm_gives_test_case_4_of_mcgrew_and_viega():
    key, iv = "feffe9928665731c6d6a8f9467308308", "cafebabefacedbaddecaf888"
    extra = "feedfacedeadbeeffeedfacedeadbeefabaddad2"
    text = (
        "d9313225f88406e5a55909c5aff5269a86a7a9531534f7da2e4c303d8a318a72"
        "1c3c0c95956809532fcf0e2449a6b525b16aedf5aa0de657ba637b39"
    )
    buffer = array(bytes.fromhex(extra + text + "00" * 16 + iv))
    its = new_cipher(Algorithm.AES_128_GCM, bytes.fromhex(key))
    assert cipher.protect(its.memory[()], buffer, 96, 20, 80, 80)
    assert buffer[20:28].tobytes().hex() == "42831ec221777424"
    assert buffer[80:96].tobytes().hex() == "5bc94fbc3221a5db94fae95ae7121a47"


def test_a_signed_datagram_has_true_lengths_and_the_standard_librarys_mac():
    apdu = frame()[22:]
    payload = struct.pack(">BBHH", 0x82, 0, 0x4001, len(apdu) + 2) + apdu
    head = struct.pack(
        ">H4B2IHIHIBI", 0x140, 0xA2, 23, 0x80, 10, 55 + len(payload), 7, 2, 1, 0, 9, 0, len(payload)
    )
    mac = hmac.digest(K32, head + payload, "sha256")
    sent = datagram(7, key=Key(9, Algorithm.HMAC_SHA256_256, K32))
    assert sent == head + payload + b"\x85\x20" + mac
    assert int.from_bytes(sent[6:10]) == len(sent) - 10


@pytest.mark.parametrize("ending", [b"", b"\x85\x00"], ids=["no trailer", "an empty trailer"])
@pytest.mark.parametrize("own_bytes", [0, 4])
def test_other_stacks_lengths_padding_and_several_elements_are_read(ending, own_bytes):
    first, second = frame(b"a" * 50), frame(b"b" * 200)
    payload = (
        b"".join(datagram(key=None, data=its)[31:] for its in (first, second)) + b"\xaf\x01\x00"
    )
    sent = datagram(key=None)[:27] + (len(payload) + own_bytes).to_bytes(4) + payload + ending
    assert receiver_for(None).take(sent) == [first, second]


@pytest.mark.parametrize("algorithm", Algorithm)
def test_no_bit_can_be_changed_and_nothing_cut_off(algorithm):
    key = Key(1, algorithm, K32[: algorithm.secret_bytes[0]])
    receiver, sent = receiver_for(key), datagram(key=key)
    before = receiver.state
    altered = [
        (int.from_bytes(sent) ^ 1 << bit).to_bytes(len(sent)) for bit in range(8 * len(sent))
    ]
    altered += [sent[:size] for size in range(len(sent))] + [sent + b"\0"]
    assert not any(receiver.take(its) for its in altered)
    assert sum(receiver.refused.values()) == len(altered)
    assert receiver.state == before
    assert receiver.take(sent) == [frame()]


def mutated(chance, sent):
    changed = bytearray(sent)
    for _ in range(chance.choice((1, 1, 2, 8))):
        at = chance.randrange(min(len(changed), chance.choice((48, 2048))) + 1)
        extreme = chance.choice((b"\0", b"\xff", b"\x80", b"\x84", b"\x85", b"\xaf", b"\xff" * 4))
        new = chance.choice((extreme, chance.randbytes(chance.choice((0, 1, 4, 900)))))
        changed[at : at + chance.choice((len(new), len(new), 1, 2048))] = new
    return bytes(changed[:2048])


@pytest.mark.parametrize("key", [None, KEY], ids=["plain", "encrypted"])
def test_fuzz(key):
    """Kernels check no index, so the same source runs as Python too, where NumPy does."""
    chance, receiver, passed = random.Random(61850), receiver_for(key), 0
    seeds = [datagram(key=key, data=frame(b"x" * size)) for size in (40, 130, 1400)]
    seeds.append(seeds[0][:15] + b"\x01" + seeds[0][16:22] + bytes(6) + seeds[0][27:])
    header, element = session.Header().memory.view(np.recarray)[()], session.Element()
    for n in range(15_000):
        sent = mutated(chance, chance.choice(seeds))
        for its in receiver.take(sent, n * 10**10):
            passed += 1
            assert 60 <= len(its) <= len(receiver.gate.frame)
            assert sent in seeds if key else its[22 : 14 + int.from_bytes(its[16:18])] in sent
        if session.read_header.py_func(header, array(sent), len(sent)):
            assert 31 <= header.payload_at < header.payload_end <= len(sent)
            places = int(header.payload_at), int(header.payload_end)
            if session.read_element.py_func(element, array(sent), *places):
                assert element.apdu_at < element.end <= header.payload_end
    assert key or passed > 1000
    assert receiver.refused["malformed"] > 1000
