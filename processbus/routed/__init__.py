"""Routed GOOSE and SV: the session protocol of IEC 61850-90-5 over UDP. See docs/routed.md."""
