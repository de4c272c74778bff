"""Acquisition formats. Each module lists a folder's streams; :mod:`ephys_opto.io.recordings` joins them."""
