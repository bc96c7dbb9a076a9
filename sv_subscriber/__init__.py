"""IEC 61850-9-2 sampled values: codec, stream supervision and alignment by counter."""
