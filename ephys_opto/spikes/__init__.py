"""Artifacts, preprocessing, sorting, quality and waveforms."""
