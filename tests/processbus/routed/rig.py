"""Datagrams made and judged without a socket."""

from ipaddress import IPv4Address

import numpy as np

from processbus import ber, ethernet
from processbus.ethernet import Address
from processbus.link import VIRTUAL_MAC
from processbus.routed import gate, link, session
from processbus.routed.cipher import IV_BYTES, Algorithm, new_cipher
from processbus.routed.keys import Key
from processbus.routed.routes import Route, Security

NOW_NS = 1_800_000_000 * 10**9
MAC = bytes.fromhex("ff527f000002")
K16, K32 = bytes(range(16)), bytes(range(32))
KEY = Key(1, Algorithm.AES_256_GCM, K32)


def routes(security=Security.ENCRYPTION, destination="127.0.0.2", **more):
    """With the APPIDs of the reference captures."""
    return [
        Route("PEER", kind, appid, MAC, IPv4Address(destination), security=security, **more)
        for kind, appid in ((ethernet.GOOSE, 0x3001), (ethernet.SAMPLED_VALUES, 0x4001))
    ]


def frame(contents=b"x" * 50, appid=0x4001):
    apdu = ber.element(0x60, contents)
    return ethernet.build(Address(MAC, appid), VIRTUAL_MAC, ethernet.SAMPLED_VALUES, apdu, False)


def array(data):
    return np.frombuffer(bytearray(data), np.uint8)


def datagram(number=0, sent_ns=NOW_NS, key=KEY, data=None):
    data, out = data or frame(), np.zeros(session.DATAGRAM_BYTES, np.uint8)
    header = session.Header(number=number, sent_ns=sent_ns)
    if key:
        header.key_id, header.key_time_s = key.id, 1
        header.iv_bytes = IV_BYTES * key.algorithm.encrypts
    size = session.write(header.memory[()], array(data), len(data), out)
    if key:
        cipher = new_cipher(key.algorithm, key.secret)
        size = session.seal(header.memory[()], cipher.memory[()], out)
    return out[:size].tobytes()


class Receiver:
    def __init__(self, inward=None, keys=(KEY,), started_ns=NOW_NS - 10**9):
        inward = inward or routes(tells_time=True)
        self.gate = gate.Gate()
        self._ciphers = {key: new_cipher(key.algorithm, key.secret) for key in keys}
        link.subscribe(self.gate, inward, started_ns)
        link.permit(self.gate, inward, self._ciphers, 400)

    def take(self, data, now_ns=NOW_NS):
        """The frames that it lets in."""
        frames, me, buffer = [], self.gate.memory[()], array(data + b"\0")
        gate.present(me, buffer, len(data), now_ns)
        while gate.next_frame(me, buffer):
            frames.append(self.gate.frame[: self.gate.size].tobytes())
        return frames

    @property
    def refused(self):
        return {cause: count for cause, count in link.refusals(self.gate).items() if count}

    @property
    def state(self):
        """Every counter, window and timer of its subscriptions."""
        return self.gate.memory["routes"][:2].tobytes()
