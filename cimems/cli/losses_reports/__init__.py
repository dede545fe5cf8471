"""The reports of `cimems losses`."""
