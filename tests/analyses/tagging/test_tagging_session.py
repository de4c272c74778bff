from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import ephys_opto as eo
from ephys_opto.analyses.cell_types import report as cell_type
from ephys_opto.analyses.cell_types.stage import STAGE
from ephys_opto.analyses.light_effect import report as light_effect
from ephys_opto.analyses.tagging import report as tagging
from ephys_opto.settings import Settings
from ephys_opto.simulate.designs.tagging import design
from ephys_opto.simulate.experiment import write_sorted
from ephys_opto.stage.stage import Output


def run(folder, tmp_path, **options):
    return eo.run(folder, out=tmp_path / "results", report=False, **options)


def simulate(tmp_path, design="tagging", **options):
    return eo.simulate_session(tmp_path / "session", design=design, **{"format": "sorted"} | options)


def drawn(results):
    """The titles of the panels, each of which must draw something on labelled axes."""
    titles = []
    for section in (tagging.SECTION, light_effect.SECTION, cell_type.SECTION):
        assert section.findings(results)
        assert all(len(table) for table in section.tables(results).values())
        for panel in section.figures(results) + section.unit_panels(results, 0):
            ax = Figure().add_subplot()
            panel.draw(ax)
            assert ax.lines and ax.get_xlabel() and ax.get_ylabel()
            titles.append(panel.title)
    return titles


def test_the_wehr_session(real_data, tmp_path):
    folder = real_data / "sessions" / "wehr_tones_and_tagging"
    results = run(folder, tmp_path)
    units, driven = results.units.set_index("unit_id"), [29, 61, 63, 65]
    assert results.session["tagging_light_condition"][0] == "20 ms"
    assert units.loc[driven, "tagged"].all()
    assert (units.loc[[1, 11, 42, 52, 58, 69], "tag_p"] > 0.01).all()
    # The direct counts are of all pulses, most of which are in trains.
    in_trains = results.tables["units_by_light"].set_index(["light_condition", "unit_id"]).loc["10 Hz, 10 ms"]
    assert in_trains.loc[driven, "tag_latency_ms"].tolist() == pytest.approx([4.3, 3.2, 2.9, 4.3], abs=0.2)
    assert (units.loc[driven, "tag_following"] > 0.9).all()
    assert (units["tag_failed"][19], units["tag_evidence"][31]) == ("reliability", "weak")
    assert units.loc[[65, 29], "quality"].tolist() == ["good", "mua"]
    types = ["tagged", "putative_tagged", "unclassified", "untagged"]
    assert units.loc[[65, 29, 19, 42], "cell_type"].tolist() == types


def test_the_jaws_sessions(real_data, tmp_path):
    folders = sorted((real_data / "sessions" / "gittis_jaws").glob("units_*"))
    units = pd.concat(run(folder, tmp_path / folder.name).units for folder in folders).set_index("unit_id")
    assert units.index.tolist() == [10, 11, 12, 13, 14, 16, 17, 18, 19]
    counted = {
        "light_rate_off_hz": [10.2, 21.7, 9.2, 6.7, 11.9, 6.3, 19.0, 38.4, 12.3],
        "light_rate_on_hz": [2.0, 5.4, 4.9, 7.0, 12.8, 3.6, 6.2, 6.8, 7.5],
    }
    for name, rates in counted.items():
        assert units[name].tolist() == pytest.approx(rates, abs=0.06)
    assert units.index[units["light_p"] < 0.01].tolist() == [10, 16, 17, 18, 19]
    assert units.index[units["light_effect"] != "suppressed"].tolist() == [13, 14]
    assert units.index[units["tagged"]].tolist() == [10, 11, 12, 16, 18, 19]
    assert units.loc[14, "tag_failed"] == "rest_of_light"
    assert units.loc[17, ["light_onset_effect", "light_sustained_effect"]].tolist() == ["none", "suppressed"]


def test_the_legacy_recording_answers_light_late(real_data, tmp_path):
    folder = real_data / "formats" / "open_ephys_0.3_legacy"
    results = run(folder, tmp_path, config={"events": {"laser_line": 1}})
    unit = results.units.iloc[0]
    assert unit["tag_p"] < 0.01
    assert 6 < unit["tag_latency_ms"] < 10
    assert unit["tag_failed"] == "latency"
    assert results.session.loc[0, ["tag_n_pulses", "tag_n_tested"]].tolist() == [513, 103]


def test_a_session_of_pulses_alone(tmp_path):
    results = run(simulate(tmp_path, n_units=4, n_pulses=200, train_length=4, powers_mw=(1, 10)), tmp_path)
    assert results.units["cell_type"].tolist() == ["tagged", "unclassified", "untagged", "untagged"]
    assert results.units["tag_threshold_mw"][0] == 10
    assert results.units["notes"].str.contains("timed only for an inhibitory opsin").all()
    imported = results.units.assign(tag_waveform_r=0.95)
    assert (
        len(tagging.SECTION.unit_panels(replace(results, tables=results.tables | {"units": imported}), 0))
        == 1
    )
    assert {"Latency and jitter", "Following", "Power", "Light: tagged"} <= set(drawn(results))


@pytest.mark.parametrize(
    ("options", "reason"),
    [({"n_pulses": 4}, "too few pulses"), ({"n_pulses": 40, "interval_s": 0.05}, "no room for a baseline")],
)
def test_no_test_gives_empty_values_and_the_reason(tmp_path, options, reason):
    units = run(simulate(tmp_path, **options), tmp_path).units
    assert units[["tagged", "tag_p"]].isna().all(axis=None)
    assert units["notes"].str.contains(reason).all()


def test_an_inhibitory_opsin_is_putative(tmp_path):
    results = run(simulate(tmp_path, n_units=4, effect="inhibit", spont_rate_hz=(20, 30)), tmp_path)
    assert results.units["cell_type"].tolist() == ["putative_tagged", "unclassified", "untagged", "untagged"]
    assert results.units["light_effect"].tolist()[:3] == ["suppressed", "suppressed", "activated"]
    assert "Suppression" in drawn(results)


def test_the_papers_rules(tmp_path):
    rng = np.random.default_rng(0)
    experiment = design(rng, n_units=3, kinds=["unaffected"], spont_rate_hz=(5, 5))
    onsets = experiment.pulses["onset_s"].to_numpy()
    trains = [
        np.append(t, onsets + rng.normal(ms, 0.3, 100) / 1e3)
        for t, ms in zip(experiment.trains, (3, 5.3, 8), strict=True)
    ]
    folder = write_sorted(replace(experiment, trains=trains), tmp_path / "session")
    for preset, n_tagged in (("default", 2), ("natan", 1), ("aizenberg", 3)):
        assert run(folder, tmp_path, preset=preset).units["tagged"].tolist() == [
            i < n_tagged for i in range(3)
        ]


@pytest.mark.parametrize(
    ("options", "source"), [({}, "light before sounds"), ({"block_repeats": 5}, "trial baselines")]
)
def test_light_effect_without_tagging_pulses(tmp_path, options, source):
    effects = ["additive", "subtractive", "none"]
    results = run(
        simulate(tmp_path, "tones", n_units=3, n_frequencies=10, effects=effects, **options), tmp_path
    )
    assert results.session["light_source"][0] == source
    assert results.units["light_effect"].tolist() == ["activated", "suppressed", "none"]
    assert results.units["tagged"].isna().all()
    assert results.units["cell_type"][0] == "unclassified"


def test_the_smallest_default_design_shows_tagging_and_gain(tmp_path):
    folder = simulate(tmp_path, "tones_and_tagging", n_units=4, n_repeats=9, n_pulses=40)
    results, truth = run(folder, tmp_path), pd.read_csv(folder / "truth.csv")
    assert max(train[-1] for train in results.trains) < 90
    assert results.units["tagged"].tolist() == truth["tagged"].tolist()
    assert results.units["gain_class"].tolist() == truth["gain_class"].tolist()


def test_waveforms_expose_a_unit_that_borrows_its_evoked_spikes(tmp_path):
    options = {
        "n_units": 3,
        "n_pulses": 30,
        "kinds": ["direct", "direct", "unaffected"],
        "spont_rate_hz": (8, 10),
    }
    folder = simulate(tmp_path, format="open_ephys", **options)
    spikes = pd.read_csv(folder / "truth_spikes.csv")
    evoked = (spikes["time_s"] - 1) % 0.8 < 0.01
    spikes.loc[evoked & (spikes["unit_id"] == 2), "unit_id"] = 3
    only_in_light = spikes[evoked & (spikes["unit_id"] == 1)].assign(unit_id=4)
    pd.concat([spikes, only_in_light]).to_csv(folder / "spikes.csv", index=False)
    results = run(folder, tmp_path)
    assert results.units["tagged"].tolist() == [True, False, False, False]
    assert results.units["tag_failed"][2:].str.contains("waveform").all()
    assert results.units["cell_type"].tolist()[:2] == ["tagged", "putative_inhibitory"]
    assert "Evoked waveform" in drawn(results)


@pytest.mark.parametrize(
    ("quality", "shape", "change", "tagged", "expected"),
    [
        ("good", "broad", 0.8, True, "tagged"),
        ("mua", "narrow", 0.8, True, "putative_tagged"),
        ("mua", "broad", 0, False, "untagged"),
        ("good", "broad", 0, False, "putative_excitatory"),
        ("good", "narrow", 0.8, False, "unclassified"),
        ("good", "narrow", -0.8, False, "putative_inhibitory"),
        ("good", "narrow", 0.8, None, "putative_tagged"),
        ("good", "narrow", 0.1, None, "unclassified"),
        ("good", "broad", 0.8, None, "unclassified"),
        ("mua", "narrow", 0.8, None, "unclassified"),
    ],
)
def test_a_cell_type_claims_no_more_than_its_evidence(quality, shape, change, tagged, expected):
    upstream = {
        "quality": Output({"quality": [quality]}),
        "waveforms": Output({"waveform_class": [shape]}),
        "light_effect": Output({"light_change_index": [change], "light_p": [0.001 if change else 1]}),
    }
    if tagged is not None:
        upstream["tagging"] = Output(
            {"tagged": [tagged], "tag_p": [0.001 if tagged else 1]}, {"tag_test": "salt"}
        )
    context = SimpleNamespace(
        upstream=upstream, settings=Settings(), unit_ids=[1], spikes=SimpleNamespace(info={})
    )
    assert STAGE.compute(context).units["cell_type"].tolist() == [expected]


def test_the_other_half_of_a_tagged_cell_gets_no_type_from_its_waveform():
    upstream = {
        "waveforms": Output({"waveform_class": ["broad"] * 4}),
        "motion": Output(arrays={"halves": np.array([[0, 1], [2, 3]])}),
        "tagging": Output({"tagged": [False, True, False, False]}, {"tag_test": "salt"}),
    }
    context = SimpleNamespace(
        upstream=upstream, settings=Settings(), unit_ids=[1, 2, 3, 4], spikes=SimpleNamespace(info={})
    )
    output = STAGE.compute(context)
    assert output.units["cell_type"].tolist() == ["unclassified", "tagged", *["putative_excitatory"] * 2]
    assert output.notes["it may be the same cell as a tagged unit: see same_cell_as"] == [0]
