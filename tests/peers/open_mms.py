"""open61850's MMS client, with the same methods as libiec61850's.

It has no password and no file service, so those requests are put together here, with its BER.
"""

import socket
from contextlib import contextmanager
from functools import partial
from unittest import mock

from open61850 import ber, mms
from open61850.data import BoolData, FloatData, UIntData
from open61850.mms import association, rcb, transport

_FILE_OPEN, _FILE_READ, _FILE_CLOSE, _FILE_DIRECTORY = 72, 73, 74, 77


@contextmanager
def _refusals():
    try:
        yield
    except mms.MmsError as error:
        raise PermissionError(error) from error


def _name(reference, fc):
    device, _, path = reference.partition("/")
    node, _, rest = path.partition(".")
    return mms.ObjectName("$".join([node, fc, *rest.split(".")]), device)


def _parts(content):
    return [(its.tag, bytes(its.value)) for its in ber.iter_tlvs(content)]


class Client:
    def __init__(self, address, password=None, source="127.0.0.1"):
        def with_password(parameters):
            *head, user_data = (
                ber.encode_tlv(*its) for its in _parts(_parts(plain(parameters))[0][1])
            )
            proof = bytes.fromhex("8a020780 8b03520301") + ber.encode_tlv(
                0xAC, ber.encode_tlv(0x80, password.encode())
            )
            return ber.encode_tlv(0x60, b"".join([*head, proof, user_data]))

        from_source = partial(socket.create_connection, source_address=(source, 0))
        plain, (host, port), self.trips = association.aarq, address.split(":"), []
        with (
            mock.patch.object(association, "aarq", with_password if password else plain),
            mock.patch.object(transport.socket, "create_connection", from_source),
            _refusals(),
        ):
            self._client = mms.MmsClient.connect(host, int(port))

    def close(self):
        self._client.close()

    def nodes(self):
        (device,) = self._client.get_name_list(mms.OBJECT_CLASS_DOMAIN)
        return [
            its
            for its in self._client.get_name_list(mms.OBJECT_CLASS_NAMED_VARIABLE, device)
            if "$" not in its
        ]

    def read(self, reference, fc):
        return self.read_data(reference, fc).value

    def read_data(self, reference, fc):
        with _refusals():
            return self._client.read(_name(reference, fc))

    def write(self, reference, fc, value):
        """A plain value, or one of open61850's."""
        kind = {bool: BoolData, int: UIntData, float: FloatData}.get(type(value))
        with _refusals():
            self._client.write(_name(reference, fc), kind(value) if kind else value)

    def operate(self, reference, value):
        with _refusals():
            mms.operate(self._client, _name(reference, "CO"), value)

    def follow(self, device, block, interrogate=False):
        """Enables it as it is configured. Returns a list that grows by each report."""
        reports = []

        def hear(message):
            if mms.is_report(message):
                report = mms.decode_report(message)
                reports.extend([report] if report.rpt_id.endswith(block) else [])

        self._client.add_report_listener(hear)
        name = _name(f"{device}/LLN0.{block}", "BR" if block[0] == "b" else "RP")
        with _refusals():
            rcb.enable(
                self._client,
                name,
                rcb.RcbSettings(None, None, None, general_interrogation=interrogate),
            )
        return reports

    def follow_trips(self, device, block):
        def hear(message):
            if mms.is_report(message) and (got := mms.decode_report(message)).rpt_id.endswith(
                block
            ):
                self.trips += [its.value.members[0].value for its in got.entries if its.index == 0]

        self._client.add_report_listener(hear)
        self.follow(device, block)

    def _request(self, service, content, constructed=False):
        with _refusals():
            head = bytes([0xBF if constructed else 0x9F, service])
            return _parts(
                self._client.request(head + ber.encode_length(len(content)) + content).content
            )

    def files(self, path="COMTRADE"):
        listing = self._request(
            _FILE_DIRECTORY, ber.encode_tlv(0xA0, ber.encode_tlv(0x19, path.encode())), True
        )
        return [
            _parts(_parts(entry)[0][1])[0][1].decode()
            for _, entry in _parts(_parts(listing[0][1])[0][1])
        ]

    def fetch(self, name):
        path = ber.encode_tlv(0xA0, ber.encode_tlv(0x19, name.encode()))
        handle = self._request(_FILE_OPEN, path + ber.encode_tlv(0x81, b"\0"), True)[0][1]
        contents, more = b"", True
        while more:
            answer = dict(self._request(_FILE_READ, handle))
            contents, more = contents + answer[0x80], answer.get(0x81) != b"\0"
        self._request(_FILE_CLOSE, handle)
        return contents
