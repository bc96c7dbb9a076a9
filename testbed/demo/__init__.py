"""The demonstrations: in a terminal, and with a web page."""
