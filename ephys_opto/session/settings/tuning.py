"""Settings of rates, tuning and gain."""

from ephys_opto.session.settings.base import Section


class TuningSettings(Section):
    """Responsiveness and frequency tuning."""


class GainSettings(Section):
    """Divisive or subtractive change."""
