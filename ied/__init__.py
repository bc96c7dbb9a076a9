"""The relay without I/O: its configuration, inputs, outputs and events."""
