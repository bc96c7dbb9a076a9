"""libiec61850 as a merging unit, a GOOSE publisher, and a subscriber to both."""

import ctypes
import threading
import time
from contextlib import contextmanager

from station.mms.library import call, callback


class Link(ctypes.Structure):
    _fields_ = (
        ("priority", ctypes.c_uint8),
        ("vlan", ctypes.c_uint16),
        ("appid", ctypes.c_uint16),
        ("mac", ctypes.c_uint8 * 6),
    )


def _link(appid, mac):
    return ctypes.byref(Link(4, 0, appid, tuple(bytes.fromhex(mac.replace(":", "")))))


def publish_samples(interface, sv_id, appid, mac, rows):
    publisher = call("SVPublisher_create", "p:ps", _link(appid, mac), interface)
    name = ctypes.create_string_buffer(sv_id.encode())  # the library keeps the pointer
    asdu = call("SVPublisher_addASDU", "p:pppu", publisher, name, None, 1)
    places = [
        call(f"SVPublisher_ASDU_add{kind}", "i:p", asdu)
        for _ in rows[0]
        for kind in ("INT32", "Quality")
    ]
    call("SVPublisher_setupComplete", "v:p", publisher)
    call("SVPublisher_ASDU_setSmpSynch", "v:pH", asdu, 2)
    began_s = time.monotonic()
    for n, row in enumerate(rows):
        for place, value in zip(places[::2], row, strict=True):
            call("SVPublisher_ASDU_setINT32", "v:pii", asdu, place, value)
        call("SVPublisher_ASDU_setSmpCnt", "v:pH", asdu, n % 4800)
        time.sleep(max(began_s + n / 4800 - time.monotonic(), 0))
        call("SVPublisher_publish", "v:p", publisher)
    call("SVPublisher_destroy", "v:p", publisher)


@contextmanager
def publishing_goose(interface, gocb_ref, data_set, go_id, appid, mac, flags):
    """Each flag is followed by a good quality."""
    publisher = call("GoosePublisher_create", "p:ps", _link(appid, mac), interface)
    for setter, text in (("GoCbRef", gocb_ref), ("DataSetRef", data_set), ("GoID", go_id)):
        call(f"GoosePublisher_set{setter}", "v:ps", publisher, text)
    call("GoosePublisher_setConfRev", "v:pu", publisher, 1)
    call("GoosePublisher_setTimeAllowedToLive", "v:pu", publisher, 2000)
    values, stop = call("LinkedList_create", "p:"), threading.Event()
    for flag in flags:
        call("LinkedList_add", "v:pp", values, call("MmsValue_newBoolean", "p:b", flag))
        call("LinkedList_add", "v:pp", values, call("MmsValue_newBitString", "p:i", 13))

    def repeat():
        while not stop.wait(0.05):
            call("GoosePublisher_publish", "i:pp", publisher, values)

    (thread := threading.Thread(target=repeat)).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
        call("GoosePublisher_destroy", "v:p", publisher)


@contextmanager
def _receiving(kind, interface, subscriber, listener):
    receiver = call(f"{kind}Receiver_create", "p:")
    call(f"{kind}Receiver_setInterfaceId", "v:ps", receiver, interface)
    call(f"{kind}Subscriber_setListener", "v:ppp", subscriber, listener, None)
    call(f"{kind}Receiver_addSubscriber", "v:pp", receiver, subscriber)
    call(f"{kind}Receiver_start", "v:p", receiver)
    try:
        yield
    finally:
        call(f"{kind}Receiver_stop", "v:p", receiver)
        call(f"{kind}Receiver_destroy", "v:p", receiver)


@contextmanager
def hearing_goose(interface, gocb_ref):
    """A list that grows by (stNum, first member) with each valid frame."""
    heard = []

    def hear(subscriber, _):
        values = call("GooseSubscriber_getDataSetValues", "p:p", subscriber)
        first = call("MmsValue_getBoolean", "b:p", call("MmsValue_getElement", "p:pi", values, 0))
        if call("GooseSubscriber_isValid", "b:p", subscriber):
            heard.append((call("GooseSubscriber_getStNum", "u:p", subscriber), first))

    subscriber = call("GooseSubscriber_create", "p:sp", gocb_ref, None)
    with _receiving("Goose", interface, subscriber, callback("v:pp", hear)):
        yield heard


@contextmanager
def hearing_samples(interface, appid):
    """A dictionary of the eight values by svID and smpCnt."""
    heard = {}

    def hear(_, __, asdu):
        key = (
            call("SVSubscriber_ASDU_getSvId", "s:p", asdu).decode(),
            call("SVSubscriber_ASDU_getSmpCnt", "H:p", asdu),
        )
        heard[key] = [call("SVSubscriber_ASDU_getINT32", "i:pi", asdu, 8 * n) for n in range(8)]

    subscriber = call("SVSubscriber_create", "p:pH", None, appid)
    with _receiving("SV", interface, subscriber, callback("v:ppp", hear)):
        yield heard
