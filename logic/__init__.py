"""Measurement and protection: samples in, decisions out. Knows no protocol, clock or socket."""
