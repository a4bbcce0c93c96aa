"""Whether a declared event accounts for a run of months that is unlike its neighbours."""

import numpy as np
import pandas as pd

from onrisk.controls.extract import Extract

_SLACK_MONTHS = 3  # Claims are reported and paid some time after the loss.
_TOLERANCE = 2.0  # A stated factor is a judgement, and may be out by this much.


def is_declared(
    extract: Extract, affects: str, claims: pd.DataFrame, run: range, ratios: tuple[float, float]
) -> bool:
    """Whether an event could multiply the number or size of some claims by one of the `ratios`.

    The ratios are the ends of a confidence interval. The run must lie within the event, or follow
    its end. An event that lasts explains only the step at its start, and no later gap.
    """
    for event in (each for each in extract.events if each.affects == affects):
        own = extract.contracts["product"].isin(claims["product"].unique()).to_numpy()
        share = max(event.contracts[claims["contract"]].mean(), event.contracts[own].mean())
        factors = np.array([event.factor] if event.factor else [1e-9, 1e9])
        implied = 1 + share * (factors - 1)
        start, end = extract.position(event.start), extract.position(event.end)
        is_within = start - 1 <= run.start and run.stop <= end + _SLACK_MONTHS
        if abs(run.start - start) <= _SLACK_MONTHS and run.stop <= end + _SLACK_MONTHS:
            pass
        elif abs(run.start - end) <= _SLACK_MONTHS or abs(run.stop - start) <= _SLACK_MONTHS:
            implied = 1 / implied
        elif not (is_within and end < np.inf):
            continue
        low, high = ratios
        if implied.min() < 1 and implied.min() / _TOLERANCE <= high and low < 1:
            return True
        if implied.max() > 1 and implied.max() * _TOLERANCE >= low and high > 1:
            return True
    return False
