"""Sessions with chords and calls through the stages strf and sounds."""

import shutil

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import ephys_opto as eo
from ephys_opto.pipeline.runner import plan
from ephys_opto.report.sections import sounds, strf

SMALL = {
    "design": "complex_sounds",
    "format": "sorted",
    "n_units": 2,
    "n_frequencies": 16,
    "n_tone_repeats": 0,
}


def run(folder, **config):
    return eo.run(folder, out=folder.parent / "out", config=config, report=False)


def edit(path, change):
    change(pd.read_csv(path)).to_csv(path, index=False)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return eo.simulate_session(
        tmp_path_factory.mktemp("chords") / "s", **SMALL, chords_s=20, n_repeats=4, n_call_repeats=6
    )


@pytest.fixture
def session(original, tmp_path):
    return shutil.copytree(original, tmp_path / "s")


def test_one_gain_comes_back_in_all_three_paradigms(tmp_path):
    options = SMALL | {"n_tone_repeats": 30, "n_repeats": 20, "n_repeats_on": 12, "n_call_repeats": 60}
    results = run(eo.simulate_session(tmp_path / "s", **options))
    units, truth = results.units, pd.read_csv(tmp_path / "s" / "truth.csv")
    assert units["strf_gain_slope"].tolist() == pytest.approx([0.6, 1], abs=0.05)
    assert units["sound_gain_slope"].tolist() == pytest.approx([0.6, 1], abs=0.05)
    assert units["gain_slope"].tolist() == pytest.approx([0.6, 1], abs=0.25)
    assert units["strf_latency_off_ms"].tolist() == truth["latency_ms"].tolist()
    assert len(sounds.SECTION.tables(results)["Gain within units, across paradigms"]) == 3
    panels = [
        p for s in (strf.SECTION, sounds.SECTION) for p in (*s.figures(results), *s.unit_panels(results, 0))
    ]
    assert len(panels) == 9
    for panel in panels:
        ax = Figure().subplots()
        panel.draw(ax)
        assert ax.get_ylabel()


def test_chords_as_sound_give_the_field(tmp_path):
    units = run(eo.simulate_session(tmp_path / "s", **SMALL, chords_s=20, n_calls=0, wav=True)).units
    truth = pd.read_csv(tmp_path / "s" / "truth.csv")
    assert np.log2(units["strf_bf_off_hz"] / truth["bf_hz"]).abs().max() < 0.13
    assert units["strf_latency_off_ms"].tolist() == truth["latency_ms"].tolist()
    assert units["strf_gain_slope"].tolist() == pytest.approx([0.6, 1], abs=0.1)


def test_every_faulty_file_is_named_before_any_stage_runs(session):
    (session / "call_1.wav").unlink()
    (session / "call_3.wav").write_bytes(b"not a sound")
    np.savez(session / "chords.npz", **dict(np.load(session / "chords.npz")) | {"bin_s": 0.01})
    with pytest.raises(eo.InputError) as error:
        plan(eo.load_session(session))
    for text in ("3 stimulus files", "call_1.wav: It is missing", "call_3.wav", "chords.npz: It lasts 10 s"):
        assert text in str(error.value)
    assert "call_2" not in str(error.value)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("other.npz", "differs from that of"),
        ("../chords.npz", "outside"),
        ("C:\\sounds\\chords.npz", "outside"),
        ("chords", "neither"),
        (None, "No file is named for 1 trial"),
    ],
)
def test_a_wrong_name_in_the_log(session, name, message):
    np.savez(
        session / "other.npz",
        **dict(np.load(session / "chords.npz")) | {"frequency_hz": np.arange(1, 17) * 1e3},
    )
    edit(
        session / "stimuli.csv",
        lambda log: log.assign(stimulus=log["stimulus"].mask(log.index == len(log) - 1, name)),
    )
    edit(session / "stimuli.csv", lambda log: log.assign(duration_s=np.nan))
    edit(
        session / "stimuli.csv",
        lambda log: log.assign(protocol=log["protocol"].mask(log.index == len(log) - 1, "drc")),
    )
    with pytest.raises(eo.InputError, match=message):
        plan(eo.load_session(session))


def test_a_file_that_outlasts_its_trial_is_refused_without_durations_too(session):
    np.savez(session / "chords.npz", **dict(np.load(session / "chords.npz")) | {"bin_s": 0.04})
    edit(session / "stimuli.csv", lambda log: log.drop(columns="duration_s"))
    with pytest.raises(eo.InputError, match="next trial starts in 21 s"):
        plan(eo.load_session(session))


def test_with_no_file_names_the_stages_are_skipped(session):
    edit(session / "stimuli.csv", lambda log: log.drop(columns="stimulus"))
    assert "no stimulus column" in plan(eo.load_session(session))["strf"]


def test_a_changed_file_is_fitted_again(session):
    before = run(session).units["strf_bf_off_hz"]
    arrays = dict(np.load(session / "chords.npz"))
    np.savez(session / "chords.npz", **arrays | {"frequency_hz": 2 * arrays["frequency_hz"]})
    assert run(session).units["strf_bf_off_hz"].tolist() == pytest.approx((2 * before).tolist())


def test_with_no_laser_the_gains_are_empty_with_a_note(session):
    (session / "laser.csv").unlink()
    edit(session / "stimuli.csv", lambda log: log[log["laser"] == 0].drop(columns="laser"))
    results = eo.run(session, out=session.parent / "out")
    units = results.units
    assert units["strf_bf_off_hz"].notna().all()
    assert units[["strf_gain_slope", "sound_gain_slope", "strf_reliable_on"]].isna().all(axis=None)
    assert units["notes"].str.contains("no laser-on chords").all()


def test_light_that_covers_only_the_start_is_not_laser_on(session):
    edit(session / "laser.csv", lambda light: light.assign(duration_s=light["duration_s"].clip(upper=3)))
    results = run(session)
    assert results.units["strf_gain_slope"].isna().all()
    assert results.units["sound_gain_slope"].notna().all()


def test_a_sound_played_only_once_does_not_cost_the_others_their_repeats(session):
    edit(
        session / "stimuli.csv",
        lambda log: log[(log["stimulus"] != "call_2.wav") | ~log.duplicated(["stimulus", "laser"])],
    )
    results = run(session)
    assert results.units["sound_gain_slope"].notna().all()
    assert any("left out: call_2.wav" in text for text in results.run["warnings"])
