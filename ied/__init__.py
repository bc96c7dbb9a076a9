"""The relay: an SCL description bound to streams, logic and GOOSE, and its service."""
