import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import ephys_opto as eo
from ephys_opto.models.dynamics import integrate_rates
from validation.models import isn_fixed_point


@pytest.fixture(scope="module")
def power_law():
    return eo.power_law_model()


def test_a_rate_relaxes_exponentially():
    rates = integrate_rates(lambda index, rates: 1.0 + (index > 0), (1, 1), 2002, tau_ms=10, dt_ms=0.01)
    np.testing.assert_allclose(rates[0, 0, [0, 1001, 2001]], 2 - np.exp([0, -1, -2]), atol=1e-3)


def test_power_law_divides_excitatory_cells(power_law):
    cells = dict(list(power_law.tables["units"].groupby("population")))
    assert (len(cells["E"]), len(cells["I"])) == (400, 100)
    assert cells["E"]["gain_slope"].median() == pytest.approx(0.73, abs=0.03)
    assert cells["E"]["gain_intercept"].median() == pytest.approx(-0.006, abs=0.02)
    assert (cells["E"]["gain_slope"] < 1).mean() > 0.9
    assert 0.3 < (cells["I"]["rate_on_hz"] > cells["I"]["rate_off_hz"]).mean() < 0.9


def test_power_law_keeps_best_frequency_as_well_as_a_repeat_does(power_law):
    cells = power_law.tables["units"].query("population == 'E'")
    assert (cells["bf_on"] - cells["bf_off"]).median() == 0
    kept = power_law.summary.set_index("activation")["bf_kept"]
    assert kept[1] > kept[0] - 0.08


def test_power_law_is_closer_to_a_pure_scaling_with_stronger_activation(power_law):
    assert power_law.summary["activation"].is_monotonic_increasing
    assert (np.diff(power_law.summary["divisive_error_hz"]) < 0).all()
    assert (np.diff(power_law.summary["median_slope"]) < 0).all()


def test_power_law_without_noise_keeps_bf_but_loses_that_trend():
    summary = eo.power_law_model(noise=0, sweep=(0.5,)).summary
    assert (summary["bf_kept"] == 1).all()
    assert summary["divisive_error_hz"][0] < summary["divisive_error_hz"][1]


def test_unconnected_power_law_cells_square_their_input():
    result = eo.power_law_model(
        n_e=2, n_i=2, sparsity=1, noise=0, background=(1, 1), activation=(2, 2), thalamic=0
    )
    np.testing.assert_allclose(result.tables["units"]["rate_on_hz"], [1, 1, 9, 9], rtol=1e-6)


def test_power_law_is_seeded():
    first, again, other = (
        eo.power_law_model(n_e=8, n_i=2, sweep=(), seed=s).tables["units"] for s in (1, 1, 2)
    )
    pd.testing.assert_frame_equal(first, again)
    assert not first.equals(other)


@pytest.mark.parametrize(
    ("weight", "off", "on"), [(0.2, 0.157, 0.102), (0.6, 0.214, 0.269), (0.75, 0.251, 0.634)]
)
def test_isn_suppression_lowers_inhibition_only_at_weak_coupling(weight, off, on):
    row = eo.isn_model(excitatory_weights=[weight]).summary.set_index("population").loc["I"]
    assert (row["rate_off"], row["rate_on"]) == pytest.approx((off, on), abs=5e-4)
    assert row["rate_on"] == pytest.approx(isn_fixed_point(weight, -0.13), rel=1e-4)


def test_isn_diverges_where_it_has_no_fixed_point_and_says_so():
    assert np.isnan(isn_fixed_point(1.0, -0.13))
    with pytest.warns(eo.DivergenceWarning, match="at weight 1 with the laser on"):
        result = eo.isn_model(excitatory_weights=[0.6, 1.0])
    assert result.summary["diverged"].tolist() == [False, True] * 2
    assert result.summary["rate_off"][1] == pytest.approx(3 * 0.5**3)
    assert result.tables["traces"].query("weight == 1 and laser == 1")["rate"].isna().all()


def test_a_runaway_power_law_network_gives_no_numbers():
    with pytest.warns(eo.DivergenceWarning):
        result = eo.power_law_model(n_e=20, n_i=5, j_ee=5, sweep=())
    assert result.summary["diverged"].all()
    assert result.tables["units"].filter(regex="gain|bf|rate").isna().all(axis=None)


@pytest.mark.parametrize("dt_ms", [0.025, 0.1])
def test_cascade_pv_spiking_falls_then_rises_and_the_balance_returns(dt_ms):
    table = eo.cascade_model(dt_ms=dt_ms).summary.set_index(["stage", "arch_na"])
    pv, share = table["pv_spikes"].unstack(), table["excitatory_share"].unstack()
    for current in (-0.5, -1.0, -1.5):
        assert pv[current][1] < pv[0][1]
        assert (pv[current] > pv[0]).loc[2:].all()
        imbalance = share[current] - share[0]
        assert imbalance[1] > 0.02
        assert abs(imbalance[7]) < imbalance[1] / 2
    assert pv[-1.5][7] > pv[-0.5][7]


def test_cascade_cells_follow_the_closed_forms():
    result = eo.cascade_model(n_stages=2, arch_na=[-0.5], dt_ms=0.1)
    at_input = result.tables["traces"].query("arch_na < 0 and stage == 1 and time_ms == 0")
    assert at_input["pv_mv"].item() == pytest.approx(-65 - 25 * (1 - np.exp(-50 / 37.5)))
    first, second = result.summary.iloc[:2].itertuples()
    assert first.excitation_ns_ms == pytest.approx(200 * np.e / 0.1, rel=1e-3)
    assert second.excitation_ns_ms == pytest.approx(first.pn_spikes * 100 * np.e / 0.2, rel=1e-3)


def test_cascade_is_silent_at_the_printed_conductances():
    result = eo.cascade_model(n_stages=2, input_ns=0.2, synapse_ns=0.1, dt_ms=0.1)
    assert result.tables["spikes"].empty
    assert result.tables["traces"]["pn_mv"].max() < -64


def test_cascade_does_not_rebalance_at_the_printed_synaptic_width():
    summary = eo.cascade_model(arch_na=[-0.5], synapse_rate_per_ms=2, dt_ms=0.1).summary
    off, on = summary["pv_spikes"].to_numpy().reshape(2, -1)
    assert (on <= off).all()
    assert off[-1] == 0


@pytest.mark.parametrize("options", [{"duration_ms": 30}, {"input_ns": 1e4}])
def test_cascade_gives_no_counts_that_the_clock_cut_short(options):
    with pytest.warns(eo.DivergenceWarning, match="from stage 1"):
        result = eo.cascade_model(n_stages=2, dt_ms=0.1, **options)
    assert result.summary["pv_spikes"].isna().all()


@pytest.mark.parametrize(("populations", "alike"), [(3, 0.05), (2, 0.35)])
def test_ssa_pv_raises_both_responses_and_som_mainly_the_standard(populations, alike):
    table = eo.ssa_model(populations=populations).summary.set_index(["suppressed", "response"])
    pv, som = table["change"]["PV"], table["change"]["SOM"]
    assert table["rate_off"]["PV", "deviant"] > 1.4 * table["rate_off"]["PV", "standard"]
    assert pv["deviant"] > 0.5
    assert pv["standard"] == pytest.approx(pv["deviant"], rel=alike)
    assert som["standard"] > 2.5 * som["deviant"] > 0


def test_ssa_rests_at_the_root_of_the_printed_equations():
    def excess(e):
        pv = 14 * (0.2 * e + 0.5) / 4.5
        return 14 * (1 - 1 / (1 + np.exp(-0.3 * (pv - 9)))) / 2.75 - e

    assert eo.ssa_model(populations=2).summary["rate_off"][0] == pytest.approx(brentq(excess, 0, 14))


def test_ssa_interneurons_adapt_too():
    for _, tones in eo.ssa_model().tables["adaptation"].groupby(["population", "suppressed"]):
        assert (np.diff(tones["rate_off"]) < 0).all()


def test_tone_gain_reference_peaks():
    summary = eo.tone_gain_model().summary
    np.testing.assert_allclose(summary["evoked_peak_off"], 2.51, atol=0.006)
    np.testing.assert_allclose(summary["evoked_peak_on"], [2.72, 2.20, 2.38], atol=0.006)


@pytest.mark.parametrize(("measure", "decay_ms"), [("peak", 10), ("peak", 20), ("peak", 40), ("mean", 10)])
def test_tone_gain_pv_moves_the_response_and_pyramidal_cells_least(measure, decay_ms):
    summary = eo.tone_gain_model(tone_decay_ms=decay_ms).summary
    chr2, arch, camkii = summary[f"evoked_{measure}_on"] - summary[f"evoked_{measure}_off"]
    assert arch < -abs(camkii) <= abs(camkii) < chr2


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("isn_model", {"dt_ms": 20}),
        ("isn_model", {"excitatory_weights": []}),
        ("isn_model", {"arch": np.nan}),
        ("ssa_model", {"populations": 4}),
        ("ssa_model", {"interval_ms": 100}),
        ("tone_gain_model", {"limits_e": (1, 1)}),
        ("tone_gain_model", {"tau_ms": -1}),
        ("cascade_model", {"n_stages": 0}),
        ("power_law_model", {"sparsity": 2}),
    ],
)
def test_senseless_parameters_are_refused(model, options):
    with pytest.raises(ValueError, match="must"):
        getattr(eo, model)(**options)
