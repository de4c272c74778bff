"""Settings of the oddball analysis."""

from ephys_opto.session.settings.base import Section


class OddballSettings(Section):
    """Stimulus-specific adaptation."""
