"""A router that delays, loses and reorders, for a kernel without netem. See `routed_network`.

Each line of its input is a JSON object of new settings. `replay` sends again what it has kept.
"""

import heapq
import json
import os
import random
import select
import socket
import time
from collections import deque

_IPV4, _UDP_CHECKSUM = 0x0800, slice(26, 28)


def main():
    chance, waiting, kept = random.Random(1), [], deque(maxlen=500)
    now = {"M": 0, "N": 0, "jitter_ms": 0, "loss": 0}
    out, ports = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_RAW), {}
    for end in "MN":
        ports[port := socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM)] = end
        port.setsockopt(socket.SOL_SOCKET, 33, 4 << 20)  # SO_RCVBUFFORCE
        port.bind((f"wan-{end}", _IPV4))
    print("ready", flush=True)
    while True:
        wait_s = max(waiting[0][0] - time.monotonic(), 0) if waiting else None
        for port in select.select([0, *ports], [], [], wait_s)[0]:
            if port == 0:
                if not (lines := os.read(0, 4096).splitlines()):
                    return
                for line in lines:
                    now |= json.loads(line)
                for packet in kept if now.pop("replay", False) else ():
                    heapq.heappush(waiting, (0, packet))
                continue
            packet = bytearray(port.recv(2048))
            if packet[9] == socket.IPPROTO_UDP and chance.random() >= now["loss"]:
                packet[_UDP_CHECKSUM] = bytes(2)  # a veth leaves it unfinished
                delay_ms = now[ports[port]] - chance.uniform(0, now["jitter_ms"])
                heapq.heappush(waiting, (time.monotonic() + delay_ms / 1e3, packet))
        while waiting and waiting[0][0] <= time.monotonic():
            kept.append(packet := heapq.heappop(waiting)[1])
            out.sendto(packet, (socket.inet_ntoa(packet[16:20]), 0))


if __name__ == "__main__":
    main()
