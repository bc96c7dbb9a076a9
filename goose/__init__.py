"""IEC 61850-8-1 GOOSE: codec, publisher and subscriber, free of clocks and sockets."""
