"""Pairing a log that has its own clock with the recorded pulses."""

from collections import Counter

import numpy as np
import pandas as pd

from ephys_opto.session.clocks import Ambiguous, NoMatch, align
from validation.check import Check

TITLE = "Aligning a stimulus log"

#: By name, `n` intervals in seconds.
DESIGNS = {
    "random, 0.4–0.6 s": lambda rng, n: rng.uniform(0.4, 0.6, n),
    "nearly regular, 0.5 s ± 5 ms": lambda rng, n: rng.uniform(0.495, 0.505, n),
    "regular, with a pause every 25": lambda rng, n: np.where(np.arange(n) % 25, 0.5, rng.uniform(2, 5, n)),
    "regular, 0.5 s": lambda rng, n: np.full(n, 0.5),
}


def outcomes(design: str, *, n_rows: int, n_sessions: int, seed: int) -> Counter[str]:
    """How many simulated sessions are paired right, paired right in part, refused, or paired wrongly."""
    rng, counts = np.random.default_rng(seed), Counter[str]()
    for _ in range(n_sessions):
        true = np.cumsum(DESIGNS[design](rng, n_rows))
        error = rng.normal(0, rng.choice([1e-4, 1e-3, 5e-3]), n_rows)
        log = true * (1 + rng.uniform(-2e-4, 2e-4)) + rng.uniform(-1e3, 1e3) + error
        kept = np.arange(rng.choice([0, 0, 1, 3]), n_rows - rng.choice([0, 0, 1, 3]))
        kept = np.delete(kept, rng.integers(len(kept), size=rng.integers(3)))
        spurious = rng.choice(true, rng.integers(3), replace=False)
        pulses = np.sort(np.append(true[kept], spurious + rng.uniform(0.1, 0.3, len(spurious))))
        try:
            pulse = align(log, pulses).pulse
        except (Ambiguous, NoMatch):
            counts["refused"] += 1
            continue
        matched = pulse >= 0
        if (pulses[pulse[matched]] != true[matched]).any():
            counts["wrong"] += 1
        else:
            counts["right" if matched.sum() == len(kept) else "in part"] += 1
    return counts


def run() -> list[Check]:
    rows = []
    for design in DESIGNS:
        for n_rows in (20, 100, 1000):
            counts = outcomes(design, n_rows=n_rows, n_sessions=100, seed=0)
            shares = {
                name.capitalize(): f"{counts[name]}%" for name in ("right", "in part", "refused", "wrong")
            }
            rows.append({"Intervals": design, "Rows": n_rows} | shares)
    truth = (
        "100 sessions a row. The log's clock has an offset of up to 1,000 s, a drift of up to 200 ppm and "
        "errors of 0.1, 1 or 5 ms. Up to three pulses are lost at each end and two in between, and up to two "
        "are spurious. A session is wrong if any row gets another's pulse, and right in part if a row that "
        "has a pulse is left out."
    )
    remark = "Regular intervals cannot show at which end pulses were lost, so such sessions are refused."
    return [Check("Pairing rows with pulses", "simulated", truth, pd.DataFrame(rows), remark)]
