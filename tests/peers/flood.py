"""python -m tests.peers.flood ADDRESS KEY_ID PER_S SECONDS: datagrams whose tag is wrong."""

import socket
import sys
import time
from dataclasses import replace

from processbus import system_calls
from processbus.link import Frames
from tests.processbus.routed.rig import KEY, datagram

if __name__ == "__main__":
    address, (key_id, per_s, seconds) = sys.argv[1], map(int, sys.argv[2:])
    forged, burst = datagram(key=replace(KEY, id=key_id)), system_calls.new_burst()
    # A tenth of a second's worth, in bursts a millisecond apart.
    block = Frames.of([(n * 1000 // per_s * 10**6, forged) for n in range(per_s // 10)])
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as out:
        out.connect((address, 102))
        arrays = burst.address, out.fileno(), block.data, block.starts, block.sizes
        system_calls.send_on_time(*arrays, block.times_ns[:0])
        print('{"event": "ready"}', flush=True)
        end_s = time.monotonic() + seconds
        while time.monotonic() < end_s:
            system_calls.send_on_time(*arrays, block.times_ns + time.monotonic_ns())
