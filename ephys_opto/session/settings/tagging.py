"""Settings of opto-tagging."""

from pydantic import Field

from ephys_opto.session.settings.base import Section


class TaggingSettings(Section):
    """Opto-tagging."""

    window_ms: float = Field(
        default=10, gt=0, description="A spike this soon after light onset counts as evoked."
    )
