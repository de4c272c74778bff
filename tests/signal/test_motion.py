import numpy as np
import pandas as pd
import pytest

import ephys_opto as eo
from ephys_opto.signal.motion import report, stage
from ephys_opto.signal.motion.amplitude import MAX_CHANGE_PERCENT, amplitude_change_percent
from ephys_opto.signal.motion.correct import Correction, past_the_ends
from ephys_opto.signal.motion.estimate import (
    MATTERS_UM,
    Motion,
    estimate,
    from_arrays,
    in_the_dark,
    to_arrays,
)
from ephys_opto.signal.motion.halves import find_halves
from ephys_opto.signal.motion.positions import SPIKE, Locator, is_dense
from ephys_opto.signal.preprocess import SpikeBand
from ephys_opto.signal.sorting.stage import STAGE as SORTING
from ephys_opto.signal.spike_band import lit_times_s
from ephys_opto.signal.waveforms.means import mean_waveforms
from ephys_opto.simulate.shapes import spike_shape
from ephys_opto.stage.stage import Context, Output
from validation.motion import DEPTH_UM, NO_LIGHT, cells, fading_tetrode, light_blocks, spikes_of, still

LAGS = np.arange(-30, 90)
SHAPE = spike_shape(LAGS / 30, narrow=False)


def follow(spikes, light_s=NO_LIGHT, depth_um=DEPTH_UM):
    return estimate(spikes, np.arange(len(depth_um)), depth_um, light_s)


def wave(time_s, depth_um):
    return 20 * np.sin(time_s / 30)


def test_motion_is_found_with_its_sign_and_size():
    rng = np.random.default_rng(0)
    motion = follow(spikes_of(rng, cells(rng), wave))
    assert motion.confirmed and motion.range_um == pytest.approx(40, abs=3)
    assert np.std(motion.shift_um[:, 0] - wave(motion.time_s, 0)) < 1.5
    stored = from_arrays(to_arrays([motion]))[0]
    assert stored.confirmed and stored.at(50, DEPTH_UM) == pytest.approx(motion.at(50, DEPTH_UM))


def test_a_long_shank_is_followed_stretch_by_stretch_also_if_part_is_outside_the_brain():
    rng, depth_um = np.random.default_rng(0), np.arange(0, 2400, 20.0)
    deep = cells(rng, 80, (800, 2380))
    motion = follow(
        spikes_of(rng, deep, lambda t, z: wave(t, z) * z / 2000, duration_s=120), depth_um=depth_um
    )
    places = np.array([100, 1100, 2100])
    outside, upper, lower = motion.at(47, places) - motion.at(3, places)
    assert motion.confirmed and (upper, lower) == pytest.approx((10, 19), abs=3)
    assert abs(outside - upper) < 3


@pytest.mark.parametrize("seed", range(3))
def test_motion_of_only_the_top_of_a_long_shank_is_confirmed_and_a_still_one_is_not(seed):
    rng, depth_um = np.random.default_rng(seed), np.arange(0, 3840, 20.0)
    along = cells(rng, 80, (10, 3830))
    top = follow(spikes_of(rng, along, lambda t, z: t / 6 * (z < 1000)), depth_um=depth_um)
    assert top.confirmed and top.range_um == pytest.approx(30, abs=3)
    assert abs(top.at(180, 3000) - top.at(0, 3000)) < 2
    assert not follow(spikes_of(rng, along, still), depth_um=depth_um).confirmed


@pytest.mark.parametrize("seed", range(3))
def test_light_that_swaps_the_firing_cells_is_no_motion(seed):
    rng = np.random.default_rng(seed)
    dark, light_s = cells(rng), light_blocks()
    lit = dark.assign(depth_um=dark["depth_um"] + 25)  # the worst case: every cell has a twin
    spikes = spikes_of(rng, dark, still, lit=lit, light_s=light_s)
    assert follow(spikes).confirmed
    assert follow(spikes, light_s).range_um < MATTERS_UM / 2


def test_one_cell_taking_over_from_another_is_not_confirmed():
    rng = np.random.default_rng(0)
    before = pd.DataFrame({"depth_um": [60, 200, 270], "size_uv": [150, 90, 250], "rate_hz": [30, 15, 20]})
    after = before.assign(depth_um=[90, 200, 270])
    assert not follow(spikes_of(rng, before, still, lit=after, light_s=np.array([[90, 180]]))).confirmed


@pytest.mark.parametrize("n", [0, 1, 400])
def test_few_spikes_give_no_estimate(n):
    rng = np.random.default_rng(0)
    motion = follow(spikes_of(rng, cells(rng), wave)[::30][:n])
    assert np.isnan(motion.range_um) and not motion.confirmed


def test_which_probes_are_dense():
    assert is_dense(np.arange(32) * 25.0) and is_dense(np.arange(32) // 2 * 20.0)
    assert not any(map(is_dense, [np.arange(32) * 50.0, np.arange(8) * 25.0, np.full(32, np.nan)]))


def passing_cell(depths_um):
    """Five seconds on 24 contacts 15 µm apart, with a spike in the middle of each."""
    uv, rows = np.random.default_rng(0).normal(0, 2, (150_000, 24)), 15_000 + 30_000 * np.arange(5)
    for row, depth_um in zip(rows, depths_um, strict=True):
        uv[row + LAGS] += 300 * np.outer(SHAPE, np.exp(-(((15 * np.arange(24) - depth_um) / 35) ** 2)))
    return uv, rows


def test_a_cell_is_located_between_contacts_and_held_in_place(make_session):
    shifts = np.array([-22.0, -7, 0, 11, 30])
    uv, rows = passing_cell(170 + shifts)
    band = SpikeBand(make_session(uv, pitch_um=15, sorting={"reference": "none"}), None)
    locate = Locator(band.places_um, 5 * band.noise_uv, 30000)
    np.testing.assert_allclose(locate(band.read(0, len(uv)), 0)["depth_um"], 170 + shifts, atol=1)

    none = np.empty(0, SPIKE)
    motion = Motion(np.arange(24), rows / 30000, np.array([170]), shifts[:, None], True, True, none)
    band.correct([motion])
    whole = band.read(0, len(uv))
    np.testing.assert_allclose(locate(whole, 0)["depth_um"], 170, atol=1)
    assert np.abs(whole[rows] - whole[rows[2]]).max() < 0.05 * np.abs(whole[rows[2]]).max()
    np.testing.assert_allclose(band.read(29_000, 61_000), whole[29_000:61_000], atol=0.1)
    # Contacts at 0 and 15 µm follow their tissue to -22 and -7; those at 330 and 345, to 360 and 375.
    assert past_the_ends(motion, band.depth_um).tolist() == [0, 1, 22, 23]


@pytest.mark.parametrize("away_um", [30, 90])
def test_a_cell_at_the_end_keeps_its_depth_and_size_though_it_leaves_the_probe(make_session, away_um):
    shifts = np.array([0.0, 0, away_um, 0, 0])
    uv, rows = passing_cell(345 + shifts)
    band = SpikeBand(make_session(uv, pitch_um=15, sorting={"reference": "none"}), None)
    at_rest_uv = band.read(0, len(uv))[rows[0], 23]
    none = np.empty(0, SPIKE)
    band.correct([Motion(np.arange(24), rows / 30000, np.array([170]), shifts[:, None], True, True, none)])
    means = mean_waveforms(band, [[rows / 30000]], band.good[None], tetrodes=False, jobs=1)
    assert means.channels[0, 0] == 23
    assert means.amplitude_uv[shifts == 0] == pytest.approx(at_rest_uv, rel=0.07)
    # While it is away, the channel shows the probe's end rather than amplified noise.
    assert band.read(61_000, 70_000)[:, 23].std() < 1.5 * band.noise_uv[23]


@pytest.mark.parametrize(
    ("gap_um", "lost_um"),
    [(40, [760, 780]), (60, [760, 780]), (100, [360, 380, 760, 780]), (200, [360, 380, 760, 780])],
)
def test_tissue_that_moves_into_a_wide_gap_is_not_made_up(gap_um, lost_um):
    depth_um = np.r_[np.arange(0, 400, 20.0), np.arange(380 + gap_um, 800, 20)]
    channels, shifts = np.arange(len(depth_um)), np.array([[0.0], [40]])
    motion = Motion(channels, np.array([0.5, 1.5]), np.zeros(1), shifts, True, True, np.empty(0, SPIKE))
    assert depth_um[past_the_ends(motion, depth_um)].tolist() == lost_um
    noise = np.random.default_rng(0).normal(size=(2000, len(channels))).astype(np.float32)
    Correction(motion, np.outer(depth_um, [0, 1]), 1000).apply(noise, 0)
    assert noise[1000:].std(axis=0).max() < 2


def test_amplitude_change():
    rng, time_s = np.random.default_rng(0), np.arange(800.0)
    assert amplitude_change_percent(time_s, np.where(time_s < 600, 100, 55.0)) == pytest.approx(45)
    assert np.isnan(amplitude_change_percent(time_s[:79], time_s[:79]))
    smallest_good = [amplitude_change_percent(time_s, rng.normal(4, 1, 800)) for _ in range(200)]
    assert np.mean(np.array(smallest_good) > MAX_CHANGE_PERCENT) <= 0.01


def test_halves_take_turns_look_alike_and_lie_close():
    rng = np.random.default_rng(0)
    cell, other = np.sort(rng.uniform(0, 600, (2, 3000)))
    early, late, both = cell[cell < 400], cell[cell >= 400], [{"CH1", "CH2"}, {"CH2", "CH3"}]
    alike = np.array([SHAPE, 0.5 * np.roll(SHAPE, 2)])
    assert find_halves([early, late], alike, both) == [(0, 1)]
    assert not find_halves([early, late], alike, [{"CH1"}, {"CH9"}])
    assert not find_halves([early, late], np.array([SHAPE, spike_shape(LAGS / 30, narrow=True)]), both)
    assert not find_halves([early, late[::5]], alike, both)
    assert not find_halves([cell, other], alike, both)
    assert not find_halves([cell, other[other > 400]], alike, both)


def test_on_a_tetrode_amplitude_decides_stable_and_halves_are_named(tmp_path):
    results = eo.run(
        fading_tetrode(tmp_path / "session"), tmp_path / "results", report=False, jobs=1, quiet=True
    )
    units = results.units.set_index("unit_id")
    assert units["stable"].tolist() == [True, False, False, False, True]
    assert units.at[2, "amplitude_change_percent"] == pytest.approx(48, abs=6)
    assert units["same_cell_as"].fillna("").astype(str).tolist() == ["", "", "4", "3", ""]
    assert any("3 and 4" in warning for warning in results.run["warnings"])


@pytest.mark.parametrize(("pitch_um", "warned"), [(20, True), (50, False)])
def test_a_sorting_from_before_the_motion_check_is_warned_of(make_session, pitch_um, warned):
    session, output = make_session(np.zeros((100, 16)), pitch_um=pitch_um), Output()
    stage._describe(Context("motion", session, {"sorting": Output()}, 1, session.path), [], output)
    assert any("did not check whether the probe moved" in text for text in output.warnings) == warned


def shank(*ranges_um, corrected=False):
    """Each stretch moves by its range. Without any, the shank had too few spikes."""
    shift_um = np.outer([0, 1] if ranges_um else [], ranges_um)
    time_s, depth_um = np.arange(len(shift_um)), 400 * np.arange(len(ranges_um))
    return Motion(np.arange(16), time_s, depth_um, shift_um, corrected, corrected, np.empty(0, SPIKE))


def test_the_report_claims_only_what_holds_for_every_shank_and_stretch():
    assert "held still" in report._verdict([shank(2), shank(1, 3, 2)])[0]
    assert not any(map(report._verdict, [[], [shank(2), shank()], [shank(40, 3, 2)]]))
    assert "10 µm along 1 of 2 shanks" in report._verdict([shank(30), shank(10, corrected=True)])[0]


@pytest.mark.parametrize(("parameters", "uncorrected"), [({}, True), ({"nblocks": 1}, False)])
def test_motion_that_the_sorter_corrects_is_not_called_uncorrected(make_session, parameters, uncorrected):
    session = make_session(np.zeros((100, 16)), pitch_um=20, sorting={"parameters": parameters})
    motions, output = [shank(30, 1, 1)], Output()  # only the top of the shank moves
    sorting = Output(arrays=to_arrays(motions))
    stage._describe(Context("motion", session, {"sorting": sorting}, 1, session.path), motions, output)
    assert bool(output.warnings) == uncorrected
    assert ("not corrected" in stage._methods(session, output)) == uncorrected


@pytest.mark.parametrize(
    ("motion", "warning"),
    [
        (shank(4), None),
        (shank(4, corrected=True), None),
        (shank(40, corrected=True), "channels CH15, CH16 moved off the probe"),
        (shank(40), "the upper and lower cells disagree"),
        (shank(190), "too far to correct"),
    ],
)
def test_what_motion_cost_is_warned_of(make_session, motion, warning):
    found = stage._warning(motion, make_session(np.zeros((100, 16)), pitch_um=20).recording.signal)
    assert found is None if warning is None else warning in found


def test_correcting_a_tetrode_is_refused(make_session):
    with pytest.raises(eo.InputError, match="needs a shank of at least 12 contacts"):
        SORTING.skip(make_session(np.zeros((100, 4)), sorting={"motion": "correct"}))


def test_the_whole_on_state_of_a_step_function_opsin_is_left_out_of_the_estimate(tmp_path):
    (tmp_path / "spikes.csv").write_text("unit_id,time_s\n1,0\n1,60\n", encoding="utf-8")
    switches = "onset_s,duration_s,kind\n10,0.1,switch_on\n40,0.1,switch_off\n"
    (tmp_path / "laser.csv").write_text(switches, encoding="utf-8")
    dark = in_the_dark(np.array([5.0, 25, 55]), lit_times_s(eo.load_session(tmp_path)))
    assert dark.tolist() == [True, False, True]


def test_cells_that_come_and_go_are_seldom_taken_for_motion():
    confirmed = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        spikes = spikes_of(rng, cells(rng), still, lit=cells(rng), light_s=light_blocks())
        confirmed.append(estimate(spikes, np.arange(32), DEPTH_UM, NO_LIGHT).confirmed)
    assert sum(confirmed) <= 2
