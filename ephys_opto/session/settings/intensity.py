"""Settings of intensity coding."""

from ephys_opto.session.settings.base import Section


class IntensitySettings(Section):
    """Rate-level functions."""
