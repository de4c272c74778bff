"""One row an animal: its pooled neurometric threshold, its behaviour, and how the two go together."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

from ephys_opto.analysis.behaviour import units_to_match_behaviour
from ephys_opto.analysis.change import index_of_change
from ephys_opto.analysis.cohort import UNGROUPED, Row, cohort_units, not_tagged, result_columns
from ephys_opto.analysis.threshold import FEW_UNITS, POPULATION, neurometric_threshold
from ephys_opto.stats.nested import nested_mean, too_few

#: With four animals, not even a perfect correlation reaches p < 0.05.
MIN_CORRELATED = 5
#: What the change in behaviour is compared with, and its label.
NEURAL_CHANGES = {
    "threshold_change_index": "Neurometric threshold",
    "response_magnitude_change_index": "Response magnitude",
    "sparseness_change_index": "Sparseness",
}
_ANIMAL = ["subject", "group"]
_INFORMATION = ["fisher_information_off_per_oct2", "fisher_information_on_per_oct2"]
_BEHAVIOUR = ["ppi_threshold_off_percent", "ppi_threshold_on_percent", "learned_specificity_percent"]


def animal_table(units: pd.DataFrame, sessions: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Each named animal's results, from the pooled tables of a batch."""
    named = sessions.dropna(subset="subject").fillna({"group": UNGROUPED})
    by_animal = dict(list(cohort_units(units).groupby(_ANIMAL)))
    rows = []
    for animal, own in named.groupby(_ANIMAL):
        done = own[own["status"] == "done"]
        row = dict(zip(_ANIMAL, animal, strict=True)) | {"n_sessions": len(done), "n_units": 0}
        row |= _behaviour(done) | (_neurons(by_animal[animal], seed) if animal in by_animal else {})
        for state in ("off", "on"):
            neural, behaved = (row.get(f"{kind}threshold_{state}_percent", np.nan) for kind in ("", "ppi_"))
            row[f"units_needed_{state}"] = float(units_to_match_behaviour(POPULATION, neural, behaved))
        rows.append(row | {"notes": _notes(row)})
    return pd.DataFrame(rows)


def _behaviour(sessions: pd.DataFrame) -> Row:
    # Off and on come from the same sessions, so that a good day is not taken for the laser.
    thresholds = sessions[_BEHAVIOUR[:2]]
    paired = thresholds.dropna()
    off, on = (paired if len(paired) else thresholds).mean()
    return {
        **dict(zip(_BEHAVIOUR, (off, on, sessions[_BEHAVIOUR[2]].mean()), strict=True)),
        "ppi_change_index": float(index_of_change(off, on)) if len(paired) else np.nan,
    }


def _neurons(units: pd.DataFrame, seed: int) -> Row:
    pooled = neurometric_threshold(units[_INFORMATION].to_numpy(dtype=float), seed=seed)
    row: Row = {
        "n_units": len(units),
        "threshold_n_units": pooled.n_units,
        "threshold_change_index": pooled.change_index,
        "threshold_change_index_low": pooled.change_index_low,
        "threshold_change_index_high": pooled.change_index_high,
    }
    for name, (off, on) in {
        "threshold_{}_oct": pooled.threshold_oct,
        "threshold_low_{}_oct": pooled.low_oct,
        "threshold_high_{}_oct": pooled.high_oct,
        "threshold_{}_percent": pooled.threshold_percent,
    }.items():
        row |= {name.format("off"): off, name.format("on"): on}
    return row | not_tagged(units)[list(NEURAL_CHANGES)[1:]].mean().to_dict()


def _notes(row: Row) -> str:
    n = row.get("threshold_n_units", 0)
    notes = {
        "none of its sessions finished": not row["n_sessions"],
        "no unit gives a neurometric threshold": n == 0,
        f"the neurometric threshold rests on only {n} units": 0 < n < FEW_UNITS,
        "no valid behavioural threshold with the laser both off and on": np.isnan(row["ppi_change_index"]),
    }
    return " | ".join(text for text, applies in notes.items() if applies)


def gain_class_shares(units: pd.DataFrame) -> pd.DataFrame:
    """The number and share of each gain class, by animal and cell type."""
    keys = [*_ANIMAL, "cell_type"]
    counts = cohort_units(units).groupby([*keys, "gain_class"]).size().rename("n_units").reset_index()
    return counts.assign(proportion=counts["n_units"] / counts.groupby(keys)["n_units"].transform("sum"))


def animal_tests(animals: pd.DataFrame, seed: int) -> Iterator[Row]:
    """Rows of ``cohort.csv``: the laser's effect on thresholds, and behaviour against the neurons."""
    for measure in ("threshold_change_index", "ppi_change_index"):
        for group, own in animals.dropna(subset=measure).groupby("group"):
            row = {"comparison": "laser", "measure": measure, "group": group, "test": "t-test on animals"}
            yield row | {"n_animals": len(own)} | result_columns(nested_mean(own[measure], own["subject"]))
    for measure in NEURAL_CHANGES:
        both = animals.dropna(subset=[measure, "ppi_change_index"])
        if both.empty:
            continue
        n = both["subject"].nunique()
        row = {"comparison": "behaviour", "measure": measure, "versus": "ppi_change_index", "n_animals": n}
        row["test"] = "Pearson across animals"
        x, y = both[measure], both["ppi_change_index"]
        if n < MIN_CORRELATED:
            yield row | {"notes": too_few(n, MIN_CORRELATED)}
        elif n < len(both):
            yield row | {"notes": "a subject id stands in more than one group"}
        elif min(x.nunique(), y.nunique()) < 2:
            yield row | {"notes": "all animals give the same value"}
        else:
            shuffles = stats.PermutationMethod(rng=np.random.default_rng(seed))
            test = stats.pearsonr(x, y, method=shuffles)
            low, high = test.confidence_interval()
            yield row | {"estimate": test.statistic, "low": low, "high": high, "p": test.pvalue}
