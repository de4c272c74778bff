"""Readers: one module a format, all giving the types in :mod:`ephys_opto.io.types`."""
