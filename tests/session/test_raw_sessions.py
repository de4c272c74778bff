"""Sessions with acquisition files: lines, clocks, gaps, several recordings, inspect and init."""

import json

import numpy as np
import pandas as pd
import pytest
from spikeinterface.core import NumpyRecording

import ephys_opto as eo
from ephys_opto.session.init import write_settings_template
from ephys_opto.session.inspect import inspect_session
from ephys_opto.simulate.writers import FORMATS, write_recording

RATE, N_ROWS, N = 20_000, 204_800, 20
ROWS = 10_000 + np.arange(N) * 8000 + np.random.default_rng(0).integers(0, 1500, N)
LIT = np.arange(N) % 2
FREQUENCIES = 1000.0 * np.arange(1, N + 1)
TTL = {1: (ROWS, ROWS + 500), 2: (ROWS[1::2] - 1000, ROWS[1::2] + 2000)}
#: Line 2 falls in every other trial, but at no set time.
UNTIMED = TTL | {2: (ROWS[1::2] + 90 * np.arange(10), ROWS[1::2] + 2000)}
NAMED = {"events": {"stimulus_line": 1, "laser_line": 2}}


def write(folder, ttl=TTL, log=(), format="open_ephys", **options):
    signal = NumpyRecording(np.zeros((N_ROWS, 4), np.int16), RATE)
    write_recording(format, folder, signal, ttl, **({"first_counter": 51_200} | options))
    if log is not None:
        write_log(folder, log)
    return folder


def write_log(folder, columns=()):
    tones = {"frequency_hz": FREQUENCIES, "level_db": 60, "duration_s": 0.025}
    pd.DataFrame(tones | dict(columns)).to_csv(folder / "stimuli.csv", index=False)


def pulses(rows, width=500):
    return np.asarray(rows), np.asarray(rows) + width


def warns(session, text):
    return any(text in warning for warning in session.warnings)


@pytest.mark.parametrize("format", FORMATS)
def test_every_format_gives_the_trials_to_the_sample(tmp_path, format):
    trials = eo.load_session(write(tmp_path, format=format), config=NAMED).trials
    assert list(np.round(trials["onset_s"] * RATE)) == list(ROWS)
    assert list(trials["laser"]) == list(LIT)
    assert trials["used"].all()


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (np.delete(ROWS, 7), "20 rows, but line 1 has 19 pulses.*between pulses 7 and 8"),
        (
            np.insert(ROWS, 8, ROWS[7] + 1000),
            "20 rows, but line 1 has 21 pulses.*0.05 s between pulses 8 and 9",
        ),
        (ROWS[1:], "19 pulses.*start"),
        (np.insert(np.delete(ROWS, 15), 4, ROWS[3] + 1000), "spurious.*pulses 4 and 5"),
    ],
)
def test_pulses_that_disagree_with_the_log_stop_the_load(tmp_path, rows, cause):
    write(tmp_path, TTL | {1: pulses(rows)})
    for config in (NAMED, None):
        with pytest.raises(eo.InputError, match=cause):
            eo.load_session(tmp_path, config=config)


def test_a_log_with_its_own_clock(tmp_path):
    write(tmp_path, TTL | {1: pulses(np.delete(ROWS, [0, 7]))}, {"onset_s": 900 + ROWS / RATE * 1.0002})
    session = eo.load_session(tmp_path, config=NAMED)
    assert list(np.flatnonzero(~session.trials["used"])) == [0, 7]
    assert session.trials["onset_s"].to_numpy() == pytest.approx(ROWS / RATE, abs=1e-4)
    assert warns(session, "lines 2, 9") and warns(session, "drift -200 ppm")
    assert set(session.pulses["kind"]) == {"trial"}
    pd.testing.assert_frame_equal(eo.load_session(tmp_path).trials, session.trials)
    (tmp_path / "laser.csv").write_text("onset_s,duration_s\n2,0.1\n", encoding="utf-8")
    with pytest.raises(eo.InputError, match=r"laser.csv.*may be on that clock"):
        eo.load_session(tmp_path, config={"events": {"stimulus_line": 1}})


@pytest.mark.parametrize("config", [NAMED, None])
def test_regular_intervals_are_never_paired_by_guess(tmp_path, config):
    rows = 10_000 + np.arange(N) * 8000
    write(tmp_path, {1: pulses(rows[1:])}, {"onset_s": rows / RATE + 0.13})
    with pytest.raises(eo.InputError, match=r"20 rows.*19 pulses.*too regular"):
        eo.load_session(tmp_path, config=config)
    assert eo.load_session(tmp_path, config={"events": {"stimulus_line": "none"}}).trials["used"].all()
    write_log(tmp_path, {"onset_s": rows / RATE})  # On the recording's clock, the times tell
    trials = eo.load_session(tmp_path, config=config).trials
    assert list(trials["used"]) == [False] + [True] * 19
    assert trials["onset_s"].to_numpy() == pytest.approx(rows / RATE)


def test_an_unnamed_line_that_only_leads_the_log_may_mark_something_else(tmp_path):
    write(tmp_path, {1: pulses(ROWS - 2000, 100)}, {"onset_s": ROWS / RATE})
    with pytest.raises(eo.InputError, match="clock of its own"):
        eo.load_session(tmp_path)


def test_an_unnamed_line_with_the_count_of_the_log_but_not_its_times(tmp_path):
    write(tmp_path, log={"onset_s": 0.5 + 0.45 * np.arange(N) + 0.15 * (np.arange(N) % 3 == 0)})
    with pytest.raises(eo.InputError, match="no offset and drift"):
        eo.load_session(tmp_path)


def test_times_in_another_unit(tmp_path):
    write(tmp_path, log={"onset_s": ROWS / RATE * 1000})
    with pytest.raises(eo.InputError, match="look like milliseconds"):
        eo.load_session(tmp_path, config=NAMED)
    pd.DataFrame({"unit_id": 1, "time_s": ROWS}).to_csv(tmp_path / "spikes.csv")
    with pytest.raises(eo.InputError, match=r"spikes.csv.*look like samples"):
        eo.load_session(tmp_path, config=NAMED)


def test_a_laser_column_must_agree_with_the_line(tmp_path):
    write(tmp_path, log={"laser": np.where(np.arange(N) == 4, 1, LIT)})
    with pytest.raises(eo.InputError, match="line 6: the laser column says on, but line 2 gives no light"):
        eo.load_session(tmp_path, config=NAMED)
    with pytest.raises(eo.InputError, match="line 5 gives no light"):
        eo.load_session(tmp_path, config={"events": {"stimulus_line": 1, "laser_line": 5}})


def test_lines_are_inferred_only_from_evidence(tmp_path):
    write(tmp_path, UNTIMED)
    with pytest.raises(eo.InputError, match=r"10 of 20 trials.*laser_line = 2"):
        eo.load_session(tmp_path)
    assert warns(eo.load_session(tmp_path, config={"events": {"stimulus_line": 1}}), "line 2 has 10 pulses")
    write_log(tmp_path, {"laser": LIT})
    session = eo.load_session(tmp_path)
    assert (session.trials["laser"].sum(), len(session.pulses)) == (10, 10)
    assert warns(session, "Line 1 is taken for the stimulus") and warns(
        session, "Line 2 is taken for the laser"
    )
    with pytest.raises(eo.InputError, match="not clear which line"):
        eo.load_session(write(tmp_path / "twins", {1: TTL[1], 3: pulses(ROWS - 900)}))


@pytest.mark.parametrize("config", [None, {"events": {"stimulus_line": 1}}])
def test_a_line_that_is_timed_to_some_repeats_is_the_laser(tmp_path, config):
    session = eo.load_session(write(tmp_path, log={"frequency_hz": np.repeat([1e3, 2e3], 10)}), config=config)
    assert list(session.trials["laser"]) == list(LIT) and warns(session, "Line 2 is taken for the laser")


@pytest.mark.parametrize(
    ("line", "log"),
    [
        (TTL[2], {"frequency_hz": 1000 + 1000 * LIT}),  # It marks one of the tones
        ((np.append(0, TTL[2][1]), np.append(TTL[2][0], N_ROWS - 1)), {}),  # It is inverted
    ],
)
def test_a_line_that_may_be_something_else_is_not_the_laser(tmp_path, line, log):
    with pytest.raises(eo.InputError, match="nothing shows whether it is the laser"):
        eo.load_session(write(tmp_path, TTL | {2: line}, log))


def test_a_block_of_pulses_after_the_sounds_is_tagging(tmp_path):
    session = eo.load_session(write(tmp_path, TTL | {2: pulses(175_000 + 2000 * np.arange(12), 100)}))
    assert list(session.pulses["kind"]) == ["tagging"] * 12
    trial_starts = eo.load_session(write(tmp_path / ".other", TTL | {2: pulses(ROWS[::2] - 3000, 100)}))
    assert trial_starts.pulses.empty and warns(trial_starts, "no role")


def test_a_laser_with_the_count_of_the_log_is_not_taken_for_the_stimuli(tmp_path):
    light = pulses(np.append(ROWS[1::2] - 1000, 175_000 + 2500 * np.arange(10)), 2000)
    trials = eo.load_session(write(tmp_path / "a", {1: TTL[1], 2: light})).trials
    assert list(np.round(trials["onset_s"] * RATE)) == list(ROWS) and list(trials["laser"]) == list(LIT)
    with pytest.raises(eo.InputError, match="20 rows, but line 1 has 19 pulses"):
        eo.load_session(write(tmp_path / "b", {1: pulses(ROWS[1:]), 2: light}))


@pytest.mark.parametrize(
    ("format", "name", "size"),
    [
        ("intan_per_channel", "amp-A-002.dat", None),
        ("open_ephys_legacy", "*_CH3.continuous", 1024),
        ("neuralynx", "CSC3.ncs", 16384),
    ],
)
def test_a_lost_channel_leaves_the_others_in_place(tmp_path, format, name, size):
    write_recording(format, tmp_path, NumpyRecording(np.zeros((2048, 8), np.int16), RATE), {})
    path = next(tmp_path.rglob(name))
    path.write_bytes(path.read_bytes()[:size]) if size else path.unlink()
    linear = {"recording": {"probe": "linear", "pitch_um": 50}}
    signal = eo.load_session(tmp_path, config=linear).recording.signal
    assert list(signal.get_property("depth_um")) == [0, 50, 150, 200, 250, 300, 350]
    signal = eo.load_session(tmp_path, config={"recording": {"probe": "tetrodes"}}).recording.signal
    assert list(signal.get_channel_groups()) == [0, 0, 0, 1, 1, 1, 1]
    if size:  # With no file and no header, the input may never have been on the probe
        path.unlink()
        with pytest.raises(eo.InputError, match=r"skip from C\w+2 to C\w+4"):
            eo.load_session(tmp_path, config=linear)


@pytest.mark.parametrize("times", [{}, {"onset_s": TTL[2][0] / RATE, "duration_s": 0.15}])
def test_a_laser_table_beside_the_line_gives_the_power(tmp_path, times):
    pd.DataFrame(times | {"power_mw": np.arange(10)}).to_csv(write(tmp_path) / "laser.csv", index=False)
    session = eo.load_session(tmp_path)
    assert list(session.pulses["power_mw"]) == list(range(1, 10))
    assert list(session.trials["laser"]) == [0, 0, *LIT[2:]]


def test_a_step_function_opsin(tmp_path):
    write(tmp_path, {1: TTL[1], 2: pulses(ROWS[[5, 17]] - 3000), 3: pulses(ROWS[[2, 10]] - 3000)})
    session = eo.load_session(tmp_path, config={"events": NAMED["events"] | {"laser_off_line": 3}})
    assert list(np.flatnonzero(session.trials["laser"])) == [5, 6, 7, 8, 9, 17, 18, 19]
    assert list(session.trials["excluded_reason"]) == ["laser state unknown"] * 2 + [""] * 18
    assert list(session.pulses["kind"]) == ["switch_off", "switch_on"] * 2
    assert session.lit_s[-1, 1] == N_ROWS / RATE


def test_light_without_a_rising_edge_leaves_its_trials_out(tmp_path):
    write(tmp_path)
    events = next(tmp_path.rglob("states.npy")).parent
    keep = np.arange(len(states := np.load(events / "states.npy"))) != np.flatnonzero(states == 2)[2]
    for file in events.glob("*.npy"):
        np.save(file, np.load(file)[keep])
    trials = eo.load_session(tmp_path, config=NAMED).trials
    assert dict(trials.loc[~trials["used"], "excluded_reason"]) == dict.fromkeys(
        [4, 5], "laser state unknown"
    )


@pytest.mark.parametrize("times", [{}, {"onset_s": 50 + ROWS / RATE}])
def test_trials_that_touch_a_gap_are_left_out(tmp_path, times):
    data = next(write(tmp_path, log=times).rglob("continuous.dat"))
    lost = np.arange(ROWS[5] + 600, ROWS[5] + 4600)
    np.delete(np.fromfile(data, np.int16).reshape(N_ROWS, -1), lost, axis=0).tofile(data)
    for file in data.parent.glob("*.npy"):
        np.save(file, np.delete(np.load(file), lost))
    session = eo.load_session(tmp_path, config=NAMED)
    trials = session.trials
    assert dict(trials.loc[~trials["used"], "excluded_reason"]) == {5: "gap in the recording"}
    assert list(np.round(trials["onset_s"] * RATE)) == [*ROWS[:6], *(ROWS[6:] - 4000)]
    assert list(np.flatnonzero(~session.pulses["used"])) == [2]
    write_log(tmp_path, {"onset_s": ROWS / RATE})
    assert warns(
        eo.load_session(tmp_path, config={"events": {"stimulus_line": "none", "laser_line": 2}}),
        "after the gap",
    )


def test_recordings_keep_their_own_logs(tmp_path):
    write(tmp_path / "a")
    write(tmp_path / "b", {2: pulses([20_000, 40_000], 100)}, None)
    write(tmp_path / "c", log={"protocol": "sound", "stimulus": "call.wav", "onset_s": ROWS / RATE})
    (tmp_path / "c/call.wav").touch()
    session = eo.load_session(tmp_path, config=NAMED)
    trials = session.trials
    assert list(np.round(trials["onset_s"] * RATE)) == [*ROWS, *(ROWS + 2 * N_ROWS)]
    assert list(trials["recording"].str[0] + trials["protocol"]) == ["atones"] * N + ["csound"] * N
    assert trials["stimulus"].iloc[-1] == "c/call.wav"
    assert (session.pulses["kind"] == "tagging").sum() == 2
    (tmp_path / "a/stimuli.csv").unlink()
    with pytest.raises(eo.InputError, match=r"stimuli.csv: it is missing.*20 pulses in a"):
        eo.load_session(tmp_path, config=NAMED)


def test_one_timed_log_across_two_recordings(tmp_path):
    write(tmp_path / "a", {1: TTL[1]}, None)
    write(tmp_path / "b", {1: pulses(np.delete(N_ROWS - ROWS[::-1], 3))}, None)
    onset_s = np.append(ROWS, 7 * N_ROWS - ROWS[::-1]) / RATE
    write_log(tmp_path, {"onset_s": onset_s, "frequency_hz": np.tile(FREQUENCIES, 2)})
    trials = eo.load_session(tmp_path, config=NAMED).trials
    assert list(np.flatnonzero(~trials["used"])) == [N + 3]
    assert list(trials["frequency_hz"]) == [*FREQUENCIES] * 2


def test_timing_from_an_analog_input(tmp_path):
    volts = np.random.default_rng(0).normal(0, 0.002, N_ROWS)
    volts[(TTL[2][0][:, None] + np.arange(3000)).ravel()] += 2
    write(tmp_path, {1: TTL[1]}, analog={1: volts})
    session = eo.load_session(tmp_path, config={"events": {"laser_channel": "ADC1"}})
    assert list(np.round(session.pulses["onset_s"] * RATE)) == list(TTL[2][0])
    assert list(session.trials["laser"]) == list(LIT)


@pytest.mark.parametrize(
    ("format", "name", "word"),
    [
        ("open_ephys", "continuous.dat", "continuous.dat"),
        ("open_ephys", "structure.oebin", "structure.oebin"),
        ("intan_per_signal", "amplifier.dat", "no .dat file"),
        ("intan_per_signal", "info.rhd", "info.rhd"),
    ],
)
def test_a_missing_signal_or_header_is_named(tmp_path, format, name, word):
    next(write(tmp_path, format=format, log={"onset_s": ROWS / RATE}).rglob(name)).unlink()
    with pytest.raises(eo.InputError, match=word):
        eo.load_session(tmp_path)
    pd.DataFrame({"unit_id": 1, "time_s": ROWS / RATE}).to_csv(tmp_path / "spikes.csv")
    assert warns(eo.load_session(tmp_path), word)


def test_a_recording_with_no_log_has_units_only(tmp_path):
    session = eo.load_session(write(tmp_path, log=None))
    assert session.trials.empty and session.pulses.empty
    assert warns(session, "line 1 has 20 pulses")
    with pytest.raises(eo.InputError, match=r"stimuli.csv: it is missing"):
        eo.load_session(tmp_path, config=NAMED)


def test_inspect_describes_a_session_that_cannot_run(tmp_path):
    found = json.loads(json.dumps(inspect_session(write(tmp_path, UNTIMED)), allow_nan=False))
    assert (found["n_channels"], found["sample_rate_hz"], found["duration_s"]) == (4, RATE, N_ROWS / RATE)
    first = {"line": 1, "n_pulses": N, "first_onset_s": ROWS[0] / RATE, "median_width_s": 0.025}
    assert first.items() <= found["ttl"][0].items()
    assert "laser_line = 2" in found["problems"][0]
    (tmp_path / "session.toml").write_text("sed = 1", encoding="utf-8")
    assert inspect_session(tmp_path)["ttl"][1]["n_pulses"] == 10


def test_init_sets_what_the_files_prove_and_never_overwrites(tmp_path):
    path = write_settings_template(write(tmp_path, log={"laser": LIT}))
    events = eo.load_session(tmp_path).settings.events
    assert (events.stimulus_line, events.laser_line, events.laser_off_line) == (1, 2, None)
    assert json.loads(json.dumps(inspect_session(tmp_path)))["trials"]["n_laser_on"] == 10
    text = path.read_bytes()
    with pytest.raises(eo.InputError, match="never overwritten"):
        write_settings_template(tmp_path)
    assert path.read_bytes() == text


def test_init_marks_a_guess(tmp_path):
    text = write_settings_template(write(tmp_path, UNTIMED)).read_text(encoding="utf-8")
    assert any(line.startswith("laser_line = 2") and "CHECK" in line for line in text.splitlines())
    assert eo.load_session(tmp_path).trials["laser"].sum() == 10


def test_the_real_legacy_folder_has_tagging_pulses(real_data):
    session = eo.load_session(
        real_data / "formats/open_ephys_0.3_legacy", config={"events": {"laser_line": 1}}
    )
    assert list(session.pulses.loc[session.pulses["used"], "kind"]) == ["tagging"] * 513
    assert sum(map(len, session.spikes.trains)) == 4313
