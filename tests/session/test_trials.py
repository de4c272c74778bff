"""Sessions of tables alone."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import ephys_opto as eo
from ephys_opto.session.inspect import inspect_session
from ephys_opto.session.light import merge, overlaps

ONSETS = np.arange(1.0, 7)
SPIKES = np.arange(0.01, 10, 0.02)


@pytest.fixture
def load(tmp_path):
    folder = tmp_path / "souris é (2)"
    folder.mkdir()

    def load(stimuli=None, laser=None, spikes=SPIKES, **options):
        if stimuli is not None:
            tones = {"onset_s": ONSETS, "frequency_hz": 8000, "level_db": 60, "duration_s": 0.025}
            pd.DataFrame(tones | stimuli).to_csv(folder / "stimuli.csv", index=False)
        if laser is not None:
            pd.DataFrame(laser, columns=["onset_s", "duration_s"]).to_csv(folder / "laser.csv", index=False)
        pd.DataFrame({"unit_id": 1, "time_s": spikes}).to_csv(folder / "spikes.csv", index=False)
        return eo.load_session(folder, **options)

    load.folder = folder
    return load


def warns(session, text):
    return any(text in warning for warning in session.warnings)


def test_laser_state_follows_the_windows(load):
    light = [(0.9, 0.2), (1.9, 0.1), (2.9, 0.05), (4.049, 0.01), (5.05, 0.1), (8, 0.005)]
    session = load({}, light)
    assert list(session.trials["laser"]) == [1, 0, 0, 1, 0, 0]
    assert list(session.trials["used"]) == [True, False, True, True, True, True]
    assert list(session.pulses["kind"]) == ["trial", "tagging", "tagging", "trial", "tagging", "tagging"]
    assert warns(session, "1 of 6 trials are left out: light outside the response window")
    assert list(load({}, light, preset="moore").trials["laser"]) == [1, 0, 0, 1, 1, 0]


@given(
    st.lists(st.tuples(st.integers(0, 40), st.integers(1, 8)), max_size=8),
    st.integers(0, 40),
    st.integers(1, 8),
)
def test_overlap_is_that_of_a_direct_check(pulses, start, length):
    stretches = np.reshape([(onset, onset + width) for onset, width in pulses], (-1, 2)) / 10
    found = overlaps(merge(stretches), np.array([start / 10]), np.array([(start + length) / 10]))
    assert found[0] == any(onset < start + length and onset + width > start for onset, width in pulses)


def test_a_laser_column_stands_alone_or_beside_tagging_pulses(load):
    column = {"laser": ["on", "off", "on", "", "off", "on"]}
    for session in (load(column), load(column, [(8, 0.005), (9, 0.005)])):
        assert list(session.trials["laser"]) == [1, 0, 1, 0, 0, 1]
        assert list(session.trials["excluded_reason"]) == ["", "", "", "laser state not given", "", ""]
        assert overlaps(session.lit_s, ONSETS, ONSETS + 0.05)[[0, 2, 5]].all()


@pytest.mark.parametrize("light", [[(0.9, 0.2), (2.9, 0.2)], [(1.4, 0.2), (2.4, 0.2)]])
def test_a_laser_column_that_contradicts_the_pulses(load, light):
    with pytest.raises(eo.InputError, match=r"line [23]: the laser column says on.*2 of 6"):
        load({"laser": [1, 1, 0, 0, 0, 0]}, light)


def test_a_laser_column_under_another_name_is_pointed_out(load):
    column = {"OptoStim": [0, 1] * 3}
    assert warns(load(column), 'laser = "OptoStim"')
    session = load(column, config={"columns": {"laser": "OptoStim", "frequncy_hz": "F"}})
    assert session.trials["laser"].sum() == 3
    assert warns(session, "did you mean `frequency_hz`")


def test_a_long_stimulus_is_its_own_response_window(load):
    sounds = {"protocol": "DRC", "duration_s": 0.8, "frequency_hz": np.nan}
    train = [(3.05 + 0.1 * i, 0.01) for i in range(8)]
    session = load(sounds, [(0.9, 0.95), (2.0, 0.8), *train, (4.7, 0.01)])
    assert list(session.trials["laser"]) == [1, 1, 1, 1, 0, 0]
    assert list(session.trials["used"]) == [True, True, True, False, True, True]
    assert set(session.pulses["kind"]) == {"trial"}
    assert warns(load(sounds, [(1, 0.1), (3, 0.1)]), "Light covers only 1")


def test_other_columns_pass_through(load):
    session = load({"used": "no", "Rep": ["007", "1e3", "", "a", "b", "c"], "block": 1})
    assert session.trials["used"].all()
    assert set(session.trials["log_used"]) == {"no"}
    assert list(session.trials["Rep"][:3]) == ["007", "1e3", ""]


def test_a_log_sorted_by_frequency_is_put_back_in_order(load):
    trials = load({"onset_s": ONSETS[::-1], "frequency_hz": [0, 5e3, 4e3, 3e3, 2e3, 1e3]}).trials
    assert list(trials["frequency_hz"]) == [1e3, 2e3, 3e3, 4e3, 5e3, 0]
    assert list(trials["excluded_reason"]) == [""] * 5 + ["no frequency"]


def test_trials_after_the_last_spike_are_not_silent_trials(load):
    session = load({"onset_s": [1, 2, 3, 4, 10.5, 30]})
    assert list(session.trials["excluded_reason"][3:]) == ["", *["outside the recording"] * 2]
    assert load({"onset_s": [0.05, 2, 3, 4, 5, 10.5]}, spikes=SPIKES[10:]).trials["used"].all()
    paused = np.append(np.arange(0, 10, 0.002), np.arange(40, 50, 0.002))
    assert warns(load({"onset_s": [1, 2, 24, 25, 41, 42]}, spikes=paused), "around 2 trials")


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"stimuli": {"onset_s": ONSETS * 1000}}, "stimuli.csv.*look like milliseconds"),
        ({"stimuli": {"onset_s": ONSETS * 30_000}}, "look like samples"),
        ({"stimuli": {"onset_s": ONSETS + 500}}, "one clock"),
        ({"stimuli": {}, "laser": [(1000, 0.1), (9000, 0.1)]}, "laser.csv.*look like milliseconds"),
        ({"stimuli": {}, "spikes": SPIKES * 30_000}, "spikes.csv.*milliseconds or samples"),
        ({"stimuli": {}, "spikes": np.arange(10, 60_000, 20)}, "spikes.csv.*milliseconds or samples"),
        ({"stimuli": {"duration_s": 25}}, "duration_ms"),
        ({"laser": [(1, 5), (2, 5), (3, 5)]}, "duration_ms"),
        ({"laser": [(1, 0)]}, "line 2: the pulse has no duration"),
        ({"stimuli": {"onset_s": [1, 2, 3, 1, 2, 3]}}, "line 5: onset_s goes back"),
        ({"stimuli": {"onset_s": [1, 2, 2, 3, 4, 5]}}, "line 4.*as on the line before"),
        ({"stimuli": {"onset_s": np.nan, "level_db": [60] * 6}}, "no column onset_s"),
        ({"stimuli": {"protocol": "odball"}}, "did you mean `oddball`"),
        ({"stimuli": {"protocol": "oddball", "role": "rare"}}, "not a role"),
    ],
)
def test_tables_that_cannot_be_right(load, tables, cause):
    with pytest.raises(eo.InputError, match=cause):
        load(**tables)


def test_inspect_still_describes_the_spikes(load):
    with pytest.raises(eo.InputError):
        load({"onset_s": ONSETS * 1000})
    found = inspect_session(load.folder)
    assert found["spikes"] == {"source": "spikes.csv", "n_units": 1, "n_spikes": 500}
    assert "milliseconds" in found["problems"][0]


def test_doubtful_values_are_questioned(load):
    assert warns(load({"frequency_hz": 8}), "frequency_khz")
    assert warns(load({"level_db": [60, None, None, 40, None, None]}), "4 tones have no level_db")


def test_a_log_under_another_name_is_pointed_out(load):
    (load.folder / "m12_stim_log.csv").touch()
    session = load()
    assert warns(session, "m12_stim_log.csv is not read")
    assert session.trials.empty
    assert session.trials["used"].dtype == session.pulses["used"].dtype == bool


def test_folders_without_spikes(tmp_path):
    with pytest.raises(eo.InputError, match="no such folder"):
        eo.load_session(tmp_path / "missing")
    with pytest.raises(eo.InputError, match="is empty"):
        eo.load_session(tmp_path)
    (tmp_path / "stimuli.csv").touch()
    with pytest.raises(eo.InputError, match="no recording and no sorted spikes"):
        eo.load_session(tmp_path)
    (tmp_path / "stimuli.csv").rename(tmp_path / "startle.csv")
    assert eo.load_session(tmp_path).spikes is None


def test_the_table_of_spikes_wins_unless_another_source_is_named(load):
    (load.folder / "phy").mkdir()
    np.save(load.folder / "phy/spike_times.npy", np.arange(1, 100) * 3000)
    np.save(load.folder / "phy/spike_clusters.npy", np.full(99, 7))
    session = load({})
    assert session.spikes.unit_ids == [1]
    assert warns(session, "other sorted spikes")
    assert load({}, config={"spikes": {"source": "phy", "sample_rate_hz": 30_000}}).spikes.unit_ids == [7]


def test_real_sessions(real_data):
    wehr = eo.load_session(real_data / "sessions/wehr_tones_and_tagging")
    assert (len(wehr.spikes.unit_ids), wehr.trials["used"].sum(), wehr.trials["laser"].sum()) == (12, 968, 0)
    assert list(wehr.pulses.loc[wehr.pulses["used"], "kind"]) == ["tagging"] * 550
    assert eo.load_session(real_data / "sessions/bigelow_response_area").trials["used"].sum() == 21 * 13 * 5
