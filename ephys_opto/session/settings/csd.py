"""Settings of current source density."""

from ephys_opto.session.settings.base import Section


class CsdSettings(Section):
    """LFP, current source density and layers."""
