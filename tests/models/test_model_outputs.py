import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import ephys_opto as eo
from ephys_opto.simulate.model_sessions import model_experiment


def run_session(model, tmp_path, **options):
    folder = eo.write_model_session(model, tmp_path / "session", **options)
    results = eo.run(folder, tmp_path / "out", report=False, jobs=1)
    assert results.trials["used"].all()
    assert results.trials["laser"].mean() == 0.5
    return results.units.merge(pd.read_csv(folder / "truth.csv"), on="unit_id", suffixes=("", "_true"))


@pytest.mark.parametrize("name", ["power-law", "isn", "cascade", "ssa", "tone-gain"])
def test_each_model_writes_tables_and_a_figure(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = eo.run_model(name)
    assert folder.resolve() == (tmp_path / "results" / name).resolve()
    assert (folder / "figure.png").read_bytes().startswith(b"\x89PNG")
    diverged = pd.read_csv(folder / "summary.csv")["diverged"].any()
    assert (
        diverged == bool(json.loads((folder / "run.json").read_text("utf-8"))["warnings"]) == (name == "isn")
    )
    if name == "power-law":
        units = (
            pd.read_csv(folder / "units.csv").groupby("population")[["gain_slope", "gain_intercept"]].median()
        )
        assert units.loc["E"].tolist() == pytest.approx([0.73, -0.006], abs=0.03)


def test_other_files_are_kept_and_never_replaced(tmp_path):
    (tmp_path / "notes.txt").write_text("mine", encoding="utf-8")
    eo.run_model("isn", tmp_path, session=True)
    assert eo.load_session(tmp_path / "isn-session").settings.laser.effect == "inhibit"
    (tmp_path / "adaptation.csv").write_text("mine too", encoding="utf-8")
    with pytest.raises(eo.InputError, match=r"adaptation\.csv"):
        eo.run_model("ssa", tmp_path)
    assert [(tmp_path / name).read_text("utf-8") for name in ("notes.txt", "adaptation.csv")] == [
        "mine",
        "mine too",
    ]
    with pytest.raises(eo.InputError, match="not an empty folder"):
        eo.write_model_session(eo.ssa_model(), tmp_path)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("wilson", {}, "power-law, isn, cascade, ssa, tone-gain"),
        ("cascade", {"session": True}, "rate model"),
        ("isn", {"seed": -1}, "seed"),
    ],
)
def test_a_bad_request_writes_nothing(name, options, message, tmp_path):
    with pytest.raises(eo.InputError, match=message):
        eo.run_model(name, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_wrong_panel_lists_the_right_ones():
    with pytest.raises(ValueError, match="weights, weak, strong"):
        eo.plot_model(Figure().add_subplot(), eo.isn_model(excitatory_weights=[0.2]), "gain")


def test_the_gain_stage_recovers_the_power_law_models_division(tmp_path):
    model = eo.power_law_model(n_e=80, n_i=20, sweep=(), n_trials=4)
    units = run_session(model, tmp_path, n_units=15).query("population == 'E'")
    assert units["gain_slope"].median() == pytest.approx(units["gain_slope_true"].median(), abs=0.08)
    assert units["gain_slope"].median() < 0.85
    assert np.log2(units["bf_on_hz"] / units["bf_off_hz"]).abs().median() <= 0.26


def test_the_oddball_stage_tells_pv_from_som_in_the_ssa_model(tmp_path):
    units = run_session(eo.ssa_model(), tmp_path, n_units=8, n_repeats=50, rate_scale=30)
    means = units.groupby("suppressed").mean(numeric_only=True)
    for column in ("ssa_index_off", "ssa_index_on"):
        np.testing.assert_allclose(means[column], means[f"{column}_true"], atol=0.02)
    standard, deviant = means["oddball_effect_standard"], means["oddball_effect_deviant"]
    assert standard["SOM"] > 1.5 * deviant["SOM"]
    assert deviant["PV"] == pytest.approx(standard["PV"], rel=0.4)


def test_the_rates_stage_recovers_the_tone_gain_models_baselines(tmp_path):
    units = run_session(eo.tone_gain_model(), tmp_path, n_units=3)
    for state in ("off", "on"):
        np.testing.assert_allclose(units[f"spont_rate_{state}_hz"], 10 * units[f"baseline_{state}"], atol=6)


def test_spike_counts_recover_the_tone_gain_models_change_in_response():
    # The effect is so small that it takes the spikes of thousands of cells, too many for a table.
    activity, scale = eo.tone_gain_model().activity, 2000
    experiment = model_experiment(
        activity, np.random.default_rng(0), n_units=2, n_repeats=50, rate_scale=scale
    )
    onsets = experiment.stimuli["onset_s"].to_numpy()
    lit = np.isin(np.round(onsets - 0.1, 4), np.round(experiment.pulses["onset_s"], 4))
    response, baseline = (
        eo.spike_counts(experiment.trains, onsets, w) / np.ptp(w) for w in [(0, 15), (-50, 0)]
    )
    evoked = 1e3 * (response - baseline) / scale
    assert experiment.truth["manipulation"].tolist() == ["PV-ChR2", "PV-Arch"]
    chr2, arch = evoked[:, lit].mean(axis=1) - evoked[:, ~lit].mean(axis=1)
    assert arch < 0 < chr2
