"""Settings of complex sounds."""

from ephys_opto.session.settings.base import Section


class StrfSettings(Section):
    """Spectrotemporal receptive fields."""
