"""Settings of neurometric thresholds."""

from ephys_opto.session.settings.base import Section


class FisherSettings(Section):
    """Fisher information."""
