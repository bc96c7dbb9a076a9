"""One protection function a file. Each is registered in logic/registry.py."""
