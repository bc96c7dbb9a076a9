"""open61850 in the same four parts as libiec61850 plays."""

import threading
import time
from contextlib import contextmanager

from open61850 import goose, sv
from open61850.capture import PacketCapture
from open61850.data import BitStringData, BoolData
from open61850.goose_publisher import GooseControl, GoosePublisher
from open61850.sv_publisher import Publisher, SvStream, Wave

SOURCE = "02:00:00:00:00:61"


def publish_samples(interface, sv_id, appid, mac, rows):
    class Recorded(SvStream):
        """The rows from the first second on, and then the last of them."""

        def waves_at(self, second, smp_cnt, rate):
            row = rows[min((second - first_s) * rate + smp_cnt, len(rows) - 1)]
            return [Wave(freq_hz=0, offset=value) for value in row]

    publisher, first_s = Publisher(interface, 4800, 1, "python"), int(time.time() + 1.2)
    publisher.add(Recorded(sv_id, appid, mac, SOURCE, [Wave()] * 8, smp_synch=2))
    publisher.start(first_s)
    while publisher.stats().frames_sent < len(rows) and time.time() < first_s + 10:
        time.sleep(0.005)
    publisher.stop()


@contextmanager
def publishing_goose(interface, gocb_ref, data_set, go_id, appid, mac, flags):
    values = [its for flag in flags for its in (BoolData(flag), BitStringData(bytes(2), 3))]
    publisher = GoosePublisher(
        interface, GooseControl(gocb_ref, data_set, appid, mac, SOURCE, go_id), values
    )
    publisher.start()
    try:
        yield
    finally:
        publisher.stop()


@contextmanager
def _capturing(interface, hear):
    capture, stop = PacketCapture(interface, timeout=0.2), threading.Event()

    def follow():
        while (frame := capture.recv()) or not stop.is_set():
            if frame:
                hear(frame.data)

    (thread := threading.Thread(target=follow)).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
        capture.close()


@contextmanager
def hearing_goose(interface, gocb_ref):
    heard = []

    def hear(frame):
        if (found := goose.decode_goose_frame(frame, strict=True)) and found[
            1
        ].gocb_ref == gocb_ref:
            heard.append((found[1].st_num, found[1].all_data[0].value))

    with _capturing(interface, hear):
        yield heard


@contextmanager
def hearing_samples(interface, appid):
    heard = {}

    def hear(frame):
        if (found := sv.decode_sv_frame(frame)) and found[0].app_id == appid:
            for asdu in found[1].asdus:
                heard[asdu.sv_id, asdu.smp_cnt] = [
                    value for value, _ in sv.decode_int32_samples(asdu.sample)
                ]

    with _capturing(interface, hear):
        yield heard
