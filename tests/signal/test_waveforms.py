import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import ephys_opto as eo
from ephys_opto.simulate.shapes import spike_shape


def gaussian(time_ms, centre, sd):
    return np.exp(-0.5 * ((time_ms - centre) / sd) ** 2)


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("rate", [20000, 30000])
@pytest.mark.parametrize("later", [40, 110])
def test_features_of_two_gaussians(sign, rate, later):
    time = np.arange(-1, 2.5, 1e3 / rate)
    trace = sign * (100 * gaussian(time, 0.013, 0.06) - later * gaussian(time, 0.713, 0.15))
    features = eo.waveform_features(np.column_stack([trace / 3, trace, trace * np.nan]), rate)
    assert features.amplitude_uv == pytest.approx(sign * 100, rel=0.01)
    assert features.spike_width_ms == pytest.approx(2.3548 * 0.06, abs=0.004)
    assert features.trough_to_peak_ms == pytest.approx(0.7, abs=0.004)
    assert features.peak_trough_ratio == pytest.approx(100 / later, rel=0.01)


def test_what_a_waveform_does_not_show_is_empty():
    time = np.arange(-1, 2.5, 1 / 30)
    cut = eo.waveform_features(gaussian(time, 2.6, 0.3) / 3 - gaussian(time, 1.9, 0.1), 30000)
    assert np.isnan([cut.trough_to_peak_ms, cut.peak_trough_ratio]).all() and cut.spike_width_ms > 0
    assert np.isnan(eo.waveform_features(np.zeros(50), 30000).amplitude_uv)
    with pytest.raises(ValueError, match="at least 6 samples"):
        eo.waveform_features([1, 2], 30000)


@pytest.fixture
def recorded():
    """A unit on contact 5, whose spikes after light are half as large."""
    uv = np.random.default_rng(0).normal(0, 5, (300_000, 8))
    onset = 0.1 + 0.2 * np.arange(40)
    shape = np.outer(200 * spike_shape(np.arange(-30, 90) / 30, narrow=True), [0, 0, 0, 0.2, 0.5, 1, 0.4, 0])
    for delay, size in ((0.003, 0.5), (0.015, 1), (0.1, 1)):
        for row in np.round((onset + delay) * 30000).astype(int):
            uv[row - 30 : row + 90] += size * shape
    train = np.sort(np.concatenate([[0.0], onset + 0.003, onset + 0.015, onset + 0.1, [50.0]]))
    return uv, pd.DataFrame({"onset_s": onset, "duration_s": 0.005}), train


@pytest.mark.parametrize("pitch_um", [50, 200])
def test_units_along_a_long_probe_each_get_their_own_channels(pitch_um, make_session, run_spike_stages):
    uv, channels = np.random.default_rng(0).normal(0, 2, (60_000, 40)), [0, 9, 20, 39]
    rows = 500 + 1400 * np.arange(40) + 300 * np.arange(4)[:, None]
    for own, channel in zip(rows, channels, strict=True):
        size_uv = 200 * 0.5 ** np.abs(np.arange(40) - channel)
        uv[own[:, None] + np.arange(-30, 90)] += np.outer(spike_shape(np.arange(-30, 90) / 30, True), size_uv)
    session = make_session(uv, pitch_um=pitch_um, trains=list(rows / 30000), sorting={"reference": "none"})
    arrays = run_spike_stages(session)["waveforms"].arrays
    assert list(arrays["channels"][:, 0]) == ["CH1", "CH10", "CH21", "CH40"]
    peaks = arrays["mean_uv"].min(axis=1)
    np.testing.assert_allclose(
        peaks / peaks[0, 0],
        [[1, 0.5, 0.25, 0.125], *[[1, 0.5, 0.5, 0.25]] * 2, [1, 0.5, 0.25, 0.125]],
        atol=0.01,
    )


@pytest.mark.parametrize("n_dark", [0, 8, 40, 100])
def test_a_driven_cell_does_not_take_the_waveform_of_a_large_one_far_away(
    n_dark, make_session, run_spike_stages
):
    rng, lags = np.random.default_rng(0), np.arange(-30, 90)
    uv, onset_s, trains = rng.normal(0, 8, (450_000, 32)).astype(np.float32), 7 + 0.075 * np.arange(100), []
    for channel, size_uv, n in [(3, 75, n_dark), (28, 300, 150)]:
        time_s = np.r_[np.sort(rng.uniform(0.1, 6.9, n)), onset_s + rng.normal(0.003, 1e-4, 100)]
        template = np.outer(spike_shape(lags / 30, channel == 3), 0.5 ** np.abs(np.arange(32) - channel))
        np.add.at(uv, np.round(time_s * 30000).astype(int)[:, None] + lags, size_uv * template)
        trains.append(time_s)
    pulses = pd.DataFrame({"onset_s": onset_s, "duration_s": 0.005})
    session = make_session(uv, pitch_um=25, trains=trains, pulses=pulses, sorting={"reference": "none"})
    output = run_spike_stages(session)["waveforms"]
    assert list(output.arrays["channels"][:, 0]) == ["CH4", "CH29"]
    assert output.units["waveform_class"] == ["narrow", "broad"]


def test_evoked_and_spontaneous_means(recorded, make_session, run_spike_stages):
    uv, pulses, train = recorded
    pulses["used"] = np.arange(40) >= 10
    outputs = run_spike_stages(make_session(uv, pitch_um=50, pulses=pulses, trains=[train, np.empty(0)]))
    arrays, units = outputs["waveforms"].arrays, outputs["waveforms"].units
    assert list(arrays["n_evoked"]) == [30, 0] and list(arrays["n_spontaneous"]) == [40, 0]
    assert list(arrays["channels"][0]) == ["CH6", "CH5", "CH7", "CH4"]
    assert arrays["evoked_uv"][0].min() / arrays["spontaneous_uv"][0].min() == pytest.approx(0.5, abs=0.02)
    assert arrays["time_ms"][arrays["mean_uv"][0, :, 0].argmin()] == 0
    assert np.isnan(arrays["mean_uv"][1]).all() and units["waveform_class"] == ["narrow", None]
    assert outputs["waveforms"].notes["no spikes within the signal"] == [1]
    assert outputs["quality"].units["depth_um"][0] == 250

    ax = eo.plot_waveform(Figure().add_subplot(), arrays["time_ms"], arrays["mean_uv"][0])
    assert np.array_equal(ax.lines[-1].get_ydata(), arrays["mean_uv"][0, :, 0])


def test_a_cell_that_moved_is_compared_with_its_spikes_around_the_pulses(make_session, run_spike_stages):
    uv, onset = np.random.default_rng(0).normal(0, 5, (1_800_000, 4)), 55.006 + 0.2 * np.arange(20)
    train = np.sort(np.concatenate([np.arange(0.02, 59.9, 0.02), onset + 0.003]))
    shape = 200 * spike_shape(np.arange(-30, 90) / 30, narrow=True)
    for row in np.round(train * 30000).astype(int):
        uv[row - 30 : row + 90] += np.outer(shape, [0, 1, 0.2, 0] if row < 900_000 else [0, 0.2, 1, 0])
    pulses = pd.DataFrame({"onset_s": onset, "duration_s": 0.005})
    arrays = run_spike_stages(make_session(uv, pitch_um=50, pulses=pulses, trains=[train]))[
        "waveforms"
    ].arrays
    assert arrays["n_spontaneous"][0] == 1000
    assert np.corrcoef(arrays["evoked_uv"].ravel(), arrays["spontaneous_uv"].ravel())[0, 1] > 0.98


def test_spikes_on_another_clock_are_questioned(recorded, make_session, run_spike_stages):
    uv, _, train = recorded
    outputs = run_spike_stages(make_session(uv, pitch_um=50, trains=[train + 0.04]))
    assert "come from this recording" in outputs["waveforms"].warnings[0]
    assert np.isnan(outputs["waveforms"].units["trough_to_peak_ms"][0])
    assert outputs["quality"].units["quality"] == ["noise"]


def test_imported_measures_stand_in_for_a_signal(make_session, run_spike_stages):
    info = {"trough_to_peak_ms": [0.3], "waveform_class": ["narrow"], "channel": [7.0], "depth_um": [120.0]}
    outputs = run_spike_stages(make_session(trains=[np.arange(1.0, 90)], info=info))
    assert outputs["waveforms"].units["trough_to_peak_ms"] == [0.3]
    assert outputs["quality"].units["channel"] == ["7"] and outputs["quality"].units["depth_um"] == [120]


@pytest.mark.parametrize("dark_spikes", [True, False])
def test_a_neighbour_that_light_also_drives_stays_out_of_the_means(
    dark_spikes, make_session, run_spike_stages
):
    rng, time = np.random.default_rng(0), np.arange(-30, 90) / 30
    onset = 3000 + 3000 * np.arange(60)
    shapes = [
        np.outer(-80 * gaussian(time, 0, 0.1) + 30 * gaussian(time, 0.4, 0.2), [1, 0.5, 0.2, 0.3]),
        np.outer(-250 * gaussian(time, 0, 0.17) + 60 * gaussian(time, 0.7, 0.3), [0.3, 1, 0.5, 0.3]),
    ]
    rows = [onset + rng.normal(latency, 6, 60).astype(int) for latency in (90, 102)]
    rows = [np.union1d(rows[0], onset + 1200), np.union1d(rows[1], (onset + 2000)[: 60 * dark_spikes])]
    signals = np.repeat(rng.normal(0, 5, (1, 186_000, 4)), 2, axis=0)
    for unit, (shape, spikes) in enumerate(zip(shapes, rows, strict=True)):
        signals[: 2 - unit, spikes[:, None] + np.arange(-30, 90)] += shape  # the second has only unit 0
    pulses, trains = pd.DataFrame({"onset_s": onset / 30000, "duration_s": 0.005}), [r / 30000 for r in rows]
    both, alone = (
        run_spike_stages(make_session(uv, pulses=pulses, trains=units))["waveforms"]
        for uv, units in zip(signals, (trains, trains[:1]), strict=True)
    )
    assert list(both.arrays["channels"][0]) == list(alone.arrays["channels"][0])
    for name in ("mean_uv", "evoked_uv"):
        assert np.abs(both.arrays[name][0] - alone.arrays[name][0]).max() < 5


def test_a_cell_that_was_sorted_twice_keeps_its_waveform(recorded, make_session, run_spike_stages):
    uv, pulses, train = recorded
    once, twice = (
        run_spike_stages(make_session(uv, pulses=pulses, trains=[train] * n))["waveforms"].arrays
        for n in (1, 2)
    )
    assert np.array_equal(once["evoked_uv"][0], twice["evoked_uv"][1])
