"""A cell type for each unit, by which population results are split."""

import numpy as np

from ephys_opto.analyses.cell_types.cell_types import cell_types
from ephys_opto.session.session import Session
from ephys_opto.stage.stage import Column, Context, Output, Skip, Stage
from ephys_opto.stage.unit_columns import imported_column, is_neuron, upstream_column

#: The index of change of a doubled rate.
TWOFOLD = 1 / 3


def _compute(context: Context) -> Output:
    ran = context.upstream
    shape = upstream_column(context, "waveforms", "waveform_class", "")
    shape = np.where(shape == "", imported_column(context, "waveform_class", ""), shape)
    tested = "tagging" in ran or "light_effect" in ran
    if not tested and (shape == "").all():
        raise Skip("no tagging, light effect or waveforms to go by")
    alpha, neuron = context.settings.tagging.alpha, is_neuron(context)
    sign = 1 if context.settings.laser.effect == "excite" else -1
    change = sign * upstream_column(context, "light_effect", "light_change_index")
    changed = (upstream_column(context, "light_effect", "light_p") < alpha) & (change > 0)
    moved = changed | (upstream_column(context, "tagging", "tag_p") < alpha)
    tagged = upstream_column(context, "tagging", "tagged", False).astype(bool)
    by_spikes = "tagging" in ran and ran["tagging"].session["tag_test"] == "salt"
    strong = tagged & by_spikes & (upstream_column(context, "tagging", "tag_evidence", "") != "weak")
    # The mean waveform of several cells is that of none, and only some of them need carry the opsin.
    several = upstream_column(context, "quality", "quality", "") == "mua"
    shape = np.where(several, "", shape)
    halves = ran["motion"].arrays["halves"] if "motion" in ran else np.empty((0, 2), dtype=np.int64)
    other_half = np.isin(np.arange(len(neuron)), halves[tagged[halves].any(axis=1)]) & ~tagged
    types = cell_types(
        neuron=neuron,
        tagged=strong & ~several,
        likely=tagged if "tagging" in ran else changed & (change >= TWOFOLD) & (shape == "narrow"),
        moved=moved | other_half,
        tested=tested,
        waveform_class=shape,
    )
    output = Output(units={"cell_type": types})
    unknown = (types == "unclassified") & neuron
    output.note(~neuron, "not a neuron")
    output.note(unknown & moved, "light moved it as the opsin would, but it was not tagged")
    output.note(unknown & other_half, "it may be the same cell as a tagged unit: see same_cell_as")
    output.note(unknown & ~moved & ~other_half & ~several, "no waveform class")
    output.note(several & tagged, "a multi-unit, so only some of its cells may carry the opsin")
    output.note(several & ~moved, "a multi-unit gets no type from its waveform")
    output.note((types == "putative_tagged") & (not by_spikes), "by a change of rate, which may be indirect")
    output.note(
        tagged & by_spikes & ~strong, "tagged on weak evidence, so it may be driven through a synapse"
    )
    return output


def _methods(session: Session, output: Output) -> str:
    sentences = {
        "putative_tagged": "Tagged multi-units, and units tagged on weak evidence or by a change of rate, were "
        "called putatively tagged.",
        "putative_excitatory": "Single units with broad spikes were called putative excitatory cells, unless "
        "light moved them as the opsin would.",
        "putative_inhibitory": "Single units with narrow spikes were called putative inhibitory cells, "
        "unless light moved them as the opsin would.",
    }
    return " ".join(text for name, text in sentences.items() if name in output.units["cell_type"])


STAGE = Stage(
    name="cell_type",
    title="Cell type",
    compute=_compute,
    uses=("waveforms", "quality", "motion", "tagging", "light_effect"),
    settings=("tagging.alpha", "laser.effect"),
    columns=(
        Column(
            "cell_type",
            "tagged, putative_tagged, putative_excitatory, putative_inhibitory, untagged or unclassified",
            kind="text",
        ),
    ),
    methods=_methods,
)
