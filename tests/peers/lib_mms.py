"""libiec61850's MMS client. A refusal raises PermissionError."""

import ctypes

from station.mms.library import call, callback

_CONSTRAINTS = {"ST": 0, "MX": 1, "SP": 2, "CF": 4, "SG": 6, "SE": 7}
_ENABLED, _BY_PASSWORD, _SBO_ENHANCED = 2, 1, 4


def _request(name, signature, *arguments):
    error = ctypes.c_int()
    result = call(
        f"IedConnection_{name}", signature, arguments[0], ctypes.byref(error), *arguments[1:]
    )
    if error.value:
        raise PermissionError(f"{name}: error {error.value}")
    return result


def _items(linked):
    while linked := call("LinkedList_getNext", "p:p", linked):
        yield call("LinkedList_getData", "p:p", linked)


class Client:
    def __init__(self, address, password=None, authority=None):
        host, port = address.split(":")
        tls = None
        if authority:
            tls = call("TLSConfiguration_create", "p:")
            call("TLSConfiguration_setChainValidation", "v:pb", tls, True)
            call("TLSConfiguration_setAllowOnlyKnownCertificates", "v:pb", tls, False)
            key = str(authority.with_suffix(".key"))
            assert call("TLSConfiguration_setOwnKeyFromFile", "b:pss", tls, key, None)
            assert call("TLSConfiguration_setOwnCertificateFromFile", "b:ps", tls, str(authority))
            assert call("TLSConfiguration_addCACertificateFromFile", "b:ps", tls, str(authority))
        self._link = call("IedConnection_createEx", "p:pb", tls, True)
        self._kept, self.trips = [], []
        if password:
            secret = call("AcseAuthenticationParameter_create", "p:")
            call("AcseAuthenticationParameter_setAuthMechanism", "v:pi", secret, _BY_PASSWORD)
            call("AcseAuthenticationParameter_setPassword", "v:ps", secret, password)
            mms = call("IedConnection_getMmsConnection", "p:p", self._link)
            iso = call("MmsConnection_getIsoConnectionParameters", "p:p", mms)
            call("IsoConnectionParameters_setAcseAuthenticationParameter", "v:pp", iso, secret)
        _request("connect", "v:ppsi", self._link, host, int(port))

    def close(self):
        call("IedConnection_destroy", "v:p", self._link)

    def nodes(self):
        (device,) = (
            ctypes.string_at(its)
            for its in _items(_request("getLogicalDeviceList", "p:pp", self._link))
        )
        found = _request("getLogicalDeviceDirectory", "p:pps", self._link, device)
        return [ctypes.string_at(its).decode() for its in _items(found)]

    def read(self, reference, fc):
        value = _request("readObject", "p:ppsi", self._link, reference, _CONSTRAINTS[fc])
        text = call(
            "MmsValue_printToBuffer",
            "s:ppi",
            value,
            buffer := ctypes.create_string_buffer(99),
            len(buffer),
        )
        return text == b"true" if text in (b"true", b"false") else float(text)

    def write(self, reference, fc, value):
        kind, letter = {bool: ("Boolean", "b"), int: ("Unsigned32", "u"), float: ("Float", "f")}[
            type(value)
        ]
        _request(
            f"write{kind}Value", f"v:ppsi{letter}", self._link, reference, _CONSTRAINTS[fc], value
        )

    def operate(self, reference, value, select=False):
        control = call("ControlObjectClient_create", "p:sp", reference, self._link)
        given = (
            call("MmsValue_newBoolean", "p:b", value)
            if isinstance(value, bool)
            else call("MmsValue_newIntegerFromInt32", "p:i", value)
        )
        is_done = True
        if select and call("ControlObjectClient_getControlModel", "i:p", control) == _SBO_ENHANCED:
            is_done = call("ControlObjectClient_selectWithValue", "b:pp", control, given)
        elif select:
            is_done = call("ControlObjectClient_select", "b:p", control)
        is_done = is_done and call("ControlObjectClient_operate", "b:ppQ", control, given, 0)
        call("ControlObjectClient_destroy", "v:p", control)
        if not is_done:
            raise PermissionError(reference)

    def follow_trips(self, device, block):
        """`trips` then grows by the data set's first member, whenever a report has it."""

        def hear(_, report):
            if call("ClientReport_getReasonForInclusion", "i:pi", report, 0):
                values = call("ClientReport_getDataSetValues", "p:p", report)
                general = call(
                    "MmsValue_getElement", "p:pi", call("MmsValue_getElement", "p:pi", values, 0), 0
                )
                self.trips.append(call("MmsValue_getBoolean", "b:p", general))

        reference = f"{device}/LLN0.{'BR' if block[0] == 'b' else 'RP'}.{block}"
        control = _request("getRCBValues", "p:ppsp", self._link, reference, None)
        self._kept.append(callback("v:pp", hear))
        rpt_id = call("ClientReportControlBlock_getRptId", "s:p", control) or None
        call(
            "IedConnection_installReportHandler",
            "v:psspp",
            self._link,
            reference,
            rpt_id,
            self._kept[-1],
            None,
        )
        call("ClientReportControlBlock_setRptEna", "v:pb", control, True)
        call("ClientReportControlBlock_setResvTms", "v:pi", control, 5)
        call("ClientReportControlBlock_setResv", "v:pb", control, True)
        reserve = 16384 if block[0] == "b" else 4
        _request("setRCBValues", "v:pppub", self._link, control, _ENABLED | reserve, True)

    def files(self):
        entries = _request("getFileDirectory", "p:pps", self._link, "COMTRADE")
        return [
            call("FileDirectoryEntry_getFileName", "s:p", its).decode() for its in _items(entries)
        ]

    def fetch(self, name):
        parts = []
        keep = callback(
            "b:ppu", lambda _, data, size: parts.append(ctypes.string_at(data, size)) or True
        )
        _request("getFile", "u:ppspp", self._link, name, keep, None)
        return b"".join(parts)
