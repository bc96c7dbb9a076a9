"""Ethernet frames, BER, and the links that carry them."""
