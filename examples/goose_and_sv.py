"""Publish and subscribe to GOOSE and sampled values, with no relay and no SCL.

The bus here is in memory. On a network, each link is a PacketSocket("eth0") from
processbus.packet_socket, which needs CAP_NET_RAW.
"""

import time

import numpy as np

from goose import codec
from goose.data import Data, Tag
from goose.publisher import Publisher
from goose.subscriber import Subscription
from processbus import ethernet
from processbus.memory import MemoryBus, MemoryLink
from sv_subscriber.codec import Encoder, StreamFormat, samples_in

bus = MemoryBus()
sender, receiver = MemoryLink(bus), MemoryLink(bus)

# GOOSE: one Boolean, which rises.
address = ethernet.Address(bytes.fromhex("010ccd010001"), appid=0x0001)
control = codec.Control(address, "BAY1PROT/LLN0$GO$gcbTrip", "BAY1PROT/LLN0$dsTrip", "trip", 1)
publisher = Publisher(control, sender.mac, min_time_ms=2, max_time_ms=1000)
for trip in (False, True):
    sender.send(publisher.update([Data(Tag.BOOLEAN, trip)], time.monotonic_ns(), time.time_ns()))

subscription = Subscription(control, shape=(Tag.BOOLEAN,))
for _, frame in receiver.receive():
    message = codec.decode(frame)
    if subscription.is_for_me(message) and subscription.receive(message, time.monotonic_ns()):
        print(f"GOOSE stNum {message.st_num}: trip is {subscription.values[0].value}")

# 9-2LE: one cycle of 1000 A in the first channel, which counts milliamperes.
address = ethernet.Address(bytes.fromhex("010ccd040001"), appid=0x4000)
encoder = Encoder(StreamFormat(address, "MU01", conf_rev=1, rate_hz=4000), sender.mac)
smp_cnt, counts = np.arange(80), np.zeros((80, 8), np.int32)
counts[:, 0] = 1000e3 * np.sqrt(2) * np.sin(2 * np.pi * smp_cnt / 80)
for frame in encoder.encode(smp_cnt, counts, quality=np.zeros_like(counts)):
    sender.send(frame.tobytes())

samples = [sample for _, frame in receiver.receive() for sample in samples_in(frame)[2]]
amperes = np.array([int.from_bytes(its.channels[:4], signed=True) for its in samples]) / 1e3
print(f"SV {samples[0].sv_id}: {len(samples)} samples, {np.sqrt(np.mean(amperes**2)):.0f} A RMS")
