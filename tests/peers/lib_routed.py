"""libiec61850 as a routed publisher or subscriber. It prints what it sends, so it runs apart.

python -m tests.peers.lib_routed publish|hear ADDRESS PORT KEY_ID SECRET
"""

import ctypes
import json
import sys
import time

from station.mms.library import call, callback

GOCB_REF, GOOSE_APPID, SV_APPID, COUNT = "PEERLD0/LLN0$GO$gcb1", 0x3001, 0x4001, 5


def session(key_id, secret):
    made = call("RSession_create", "p:")
    key = ctypes.create_string_buffer(secret, len(secret))
    call("RSession_addKey", "i:pupiii", made, key_id, key, len(secret), len(secret) // 16, 0)
    call("RSession_setActiveKey", "i:pu", made, key_id)
    return made


def publish(address, port, *key):
    def started():
        made = session(*key)
        call("RSession_setLocalAddress", "i:psi", made, "0.0.0.0", 0)
        call("RSession_setRemoteAddress", "i:psi", made, address, port)
        call("RSession_start", "i:p", made)
        return made

    goose = call("GoosePublisher_createRemote", "p:pH", started(), GOOSE_APPID)
    for setter, text in (("GoCbRef", GOCB_REF), ("DataSetRef", "PEERLD0/LLN0$DS1")):
        call(f"GoosePublisher_set{setter}", "v:ps", goose, text)
    values = call("LinkedList_create", "p:")
    call("LinkedList_add", "v:pp", values, call("MmsValue_newBoolean", "p:b", True))
    stream = call("SVPublisher_createRemote", "p:pH", started(), SV_APPID)
    name = ctypes.create_string_buffer(b"PEERMU01")  # the library keeps the pointer
    asdu = call("SVPublisher_addASDU", "p:pppu", stream, name, None, 1)
    place = call("SVPublisher_ASDU_addINT32", "i:p", asdu)
    call("SVPublisher_ASDU_addQuality", "i:p", asdu)
    call("SVPublisher_setupComplete", "v:p", stream)
    for n in range(COUNT):
        call("GoosePublisher_publish", "i:pp", goose, values)
        call("SVPublisher_ASDU_setINT32", "v:pii", asdu, place, -1000 * n)
        call("SVPublisher_ASDU_setSmpCnt", "v:pH", asdu, n)
        call("SVPublisher_publish", "v:p", stream)


def hear(address, port, *key):
    """GOOSE on that port and SV on the next. One line for each message, until its input ends."""

    def say(*what):
        sys.stderr.write(json.dumps(what) + "\n")

    def on_goose(subscriber, _):
        values = call("GooseSubscriber_getDataSetValues", "p:p", subscriber)
        first = call("MmsValue_getBoolean", "b:p", call("MmsValue_getElement", "p:pi", values, 0))
        say("GOOSE", call("GooseSubscriber_getStNum", "u:p", subscriber), first)

    def on_sample(_, __, asdu):
        count = call("SVSubscriber_ASDU_getSmpCnt", "H:p", asdu)
        say("SV", count, call("SVSubscriber_ASDU_getINT32", "i:pi", asdu, 0))

    kinds = {
        "Goose": (
            call("GooseSubscriber_create", "p:sp", GOCB_REF, None),
            callback("v:pp", on_goose),
        ),
        "SV": (call("SVSubscriber_create", "p:pH", None, SV_APPID), callback("v:ppp", on_sample)),
    }
    for n, (kind, (subscriber, listener)) in enumerate(kinds.items()):
        made = session(*key)
        call("RSession_setLocalAddress", "i:psi", made, "0.0.0.0", port + n)
        if address.startswith("239."):
            call("RSession_addMulticastGroup", "i:ps", made, address)
        receiver = call(f"{kind}Receiver_createRemote", "p:p", made)
        call(f"{kind}Subscriber_setListener", "v:ppp", subscriber, listener, None)
        call(f"{kind}Receiver_addSubscriber", "v:pp", receiver, subscriber)
        call(f"{kind}Receiver_start", "v:p", receiver)
    time.sleep(0.2)  # its threads bind the sockets
    say("ready")
    sys.stdin.read()


if __name__ == "__main__":
    role, address, port, key_id, secret = sys.argv[1:]
    {"publish": publish, "hear": hear}[role](address, int(port), int(key_id), bytes.fromhex(secret))
