"""The circuit models against closed forms and their papers' claims."""

import numpy as np
import pandas as pd

from ephys_opto.models.cascade import cascade_model
from ephys_opto.models.isn import isn_model
from ephys_opto.models.power_law import power_law_model
from ephys_opto.models.ssa import ssa_model
from ephys_opto.models.tone_gain import tone_gain_model
from validation.check import Check

TITLE = "Circuit models"


def isn_fixed_point(weight: float, arch: float) -> float:
    """The inhibitory rate at the lowest fixed point, from the roots of a cubic; NaN if there is none.

    The excitatory pool's input u satisfies u = weight · 3u³ − 3(u + arch)³ + 0.5.
    """
    u = np.polynomial.Polynomial([0, 1])
    roots = (weight * 3 * u**3 - 3 * (u + arch) ** 3 + 0.5 - u).trim(1e-12).roots()
    inputs = roots.real[(np.abs(roots.imag) < 1e-9) & (roots.real + arch > 0)]
    return 3 * (inputs.min() + arch) ** 3 if len(inputs) else np.nan


def _isn() -> Check:
    rows = isn_model(excitatory_weights=(0.2, 0.6, 0.75)).summary.query("population == 'I'")
    table = pd.DataFrame({"Excitatory weight": rows["weight"]})
    for state, arch in (("off", 0), ("on", -0.13)):
        table[f"Laser {state}"] = rows[f"rate_{state}"]
        table[f"Fixed point, {state}"] = [isn_fixed_point(weight, arch) for weight in rows["weight"]]
    return Check(
        "isn",
        "closed form",
        "The simulated inhibitory rate, beside the root of the network's steady-state equation.",
        table.round(3),
        "Suppression lowers the rate at weak coupling and raises it at strong coupling (Moore et al. 2018).",
    )


def _power_law() -> Check:
    sweeps = [power_law_model(noise=noise).summary.assign(noise=noise) for noise in (0.03, 0)]
    names = {
        "noise": "Noise",
        "activation": "Activation",
        "median_slope": "Median slope",
        "median_intercept": "Median intercept",
        "bf_kept": "BF within a step",
        "divisive_error_hz": "Error of a pure scaling (Hz)",
        "relative_error": "Error / rate",
    }
    return Check(
        "power-law",
        "simulated",
        "400 excitatory cells, at the printed noise and with none. Activation 0 is a repeat with no light.",
        pd.concat(sweeps)[list(names)].rename(columns=names).round(3) + 0,
        "The cells are divided and keep their best frequency (Gothner et al.). The error of a pure scaling "
        "falls with activation only because the noise falls with the rate: without noise, it grows.",
    )


def _cascade() -> Check:
    summary = cascade_model(arch_na=(-0.5,)).summary
    table = pd.DataFrame({"Stage": summary["stage"].unique()})
    for column, label in (("pv_spikes", "PV spikes"), ("excitatory_share", "E / (E + I)")):
        table[[f"{label}, off", f"{label}, on"]] = summary[column].to_numpy().reshape(2, -1).T
    return Check(
        "cascade",
        "simulated",
        "The default chain, with −0.5 nA into every PV cell.",
        table.round(3).astype({"PV spikes, off": int, "PV spikes, on": int}),
        "PV spiking falls in the first stage alone, and the balance returns downstream (Moore et al. 2018).",
    )


def _ssa() -> Check:
    rows = [
        {"Populations": n, "Suppressed": name}
        | dict(zip(part["response"].str.title(), part["change"], strict=True))
        for n in (3, 2)
        for name, part in ssa_model(populations=n).summary.groupby("suppressed")
    ]
    return Check(
        "ssa",
        "simulated",
        "The rise in excitatory rate under the light, in the model's units.",
        pd.DataFrame(rows).round(2),
        "Suppressing SOM cells raises mainly the standard (Natan et al. 2015). Suppressing PV cells raises "
        "both alike with three populations, but the deviant more with two.",
    )


def _tone_gain() -> Check:
    rows = []
    for decay in (5, 10, 20, 40):
        summary = tone_gain_model(tone_decay_ms=decay).summary.set_index("manipulation")
        off = summary["evoked_peak_off"].iloc[0]
        rows.append({"Tone decay (ms)": decay, "Laser off": off, **summary["evoked_peak_on"]})
    return Check(
        "tone-gain",
        "simulated",
        "The excitatory peak above baseline, for several values of the decay that the paper does not give.",
        pd.DataFrame(rows).round(2),
        "PV activation raises the peak and PV suppression lowers it (Aizenberg et al. 2015). Exciting "
        "pyramidal cells changes it least from 10 to 40 ms, but not at 5 ms.",
    )


def run() -> list[Check]:
    return [_power_law(), _isn(), _cascade(), _ssa(), _tone_gain()]
