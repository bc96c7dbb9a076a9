"""Two substations and a router in Mininet. A fault is played, and both relays trip.

As root, with Debian's mininet installed and vied on the PATH:

    /usr/bin/python3 two_substations.py

    IED_M --wan-- router --wan-- IED_N
      |bus                       bus|
      +---------- test set ---------+     a bridge whose two ports cannot hear each other
"""

import json
import subprocess
import sys
import tempfile

from mininet.net import Mininet

ADDRESSES = {"M": "10.0.1.5", "N": "10.0.2.5"}
PLAY = "vied play station.scd fault.cfg --interface process-bus"
# On a busy host a process is held up for longer than a relay usually waits.
PATIENT = "--set=streams.timeout_ms=500", "--set=streams.max_age_ms=1000"


def wire(net):
    router, test_set = (net.addHost(name, ip=None) for name in ("router", "testset"))
    router.cmd("sysctl net.ipv4.ip_forward=1")
    test_set.cmd("ip link add name process-bus up type bridge")
    for end, address in ADDRESSES.items():
        relay, gateway = net.addHost(end, ip=None), f"{address[:-1]}1"
        net.addLink(relay, router, intfName1="wan", intfName2=f"wan-{end}")
        net.addLink(relay, test_set, intfName1="bus", intfName2=f"bus-{end}")
        router.setIP(f"{gateway}/24", intf=f"wan-{end}")
        relay.setIP(f"{address}/24", intf="wan")
        relay.cmd(f"ip route add default via {gateway}")
        test_set.cmd(f"ip link set dev bus-{end} master process-bus")
        test_set.cmd(f"ip link set dev bus-{end} type bridge_slave isolated on")


def wait_for(relay, **wanted):
    for line in relay.stdout:
        if wanted.items() <= (event := json.loads(line)).items():
            return event
    sys.exit("a relay has ended")


def main(folder):
    for command in (
        ["new", "line", "--routed", ",".join(ADDRESSES.values()), "-o", "station.scd"],
        ["keys", "station.scd", "-o", "keys.toml"],
        ["simulate", "--station", "station.scd", "--fault", "AG ohm=50", "-o", "fault.cfg"],
    ):
        subprocess.run(["vied", *command], cwd=folder, check=True, stdout=subprocess.DEVNULL)
    Mininet.inited = True  # or it would raise the whole host's limits
    net, relays = Mininet(controller=None), {}
    try:
        wire(net)
        for end in ADDRESSES:
            options = f"--ied=IED_{end}", "--interface=bus", "--keys=keys.toml", "--json"
            command = ["vied", "run", "station.scd", *options, *PATIENT]
            relays[end] = net[end].popen(command, cwd=folder, stderr=None)
        for end, far in zip("MN", "NM", strict=True):
            wait_for(relays[end], event="goose", device=f"IED_{far}", ok=True)
        net["testset"].popen(PLAY, cwd=folder, stderr=None).communicate()
        for relay in relays.values():
            event = wait_for(relay, event="operate", function="87L-incremental")
            print(f"{event['ied']} trips {event['breaker']} by {event['function']}")
    finally:
        for relay in relays.values():
            relay.terminate()
            relay.communicate()
        net.stop()


with tempfile.TemporaryDirectory() as scratch:
    main(scratch)
