"""Settings for spikes that were sorted elsewhere."""

from ephys_opto.session.settings.base import Section


class SpikesSettings(Section):
    """Spikes that are already sorted."""
