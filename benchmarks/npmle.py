"""The NPMLE against surpyval's Turnbull estimator, on the same intervals.

    python -m benchmarks.npmle [FILE]

FILE is a CSV with columns `left` and `right`. Without one, a million vehicles are simulated.
"""

import sys

import numpy as np
import pandas as pd
import surpyval

from benchmarks._shared import timed
from onrisk.stats.npmle import fit_npmle


def simulate(vehicles=1_000_000):
    """Whole days to reach a limit, seen only through two readings a vehicle."""
    rng = np.random.default_rng(1)
    reached = rng.lognormal(np.log(1500), 0.45, vehicles)
    first, second = np.sort(rng.integers(1, 2500, (2, vehicles)), axis=0).astype(float)
    left = np.where(reached > second, second, np.where(reached > first, first, 0.0))
    right = np.where(reached <= first, first, np.where(reached <= second, second, np.inf))
    return left, right


def fastest(fit, repeats=5):
    return min((timed(fit) for _ in range(repeats)), key=lambda run: run[0])


def main():
    if len(sys.argv) > 1:
        table = pd.read_csv(sys.argv[1], dtype=float)
        left, right = table["left"].to_numpy(), table["right"].to_numpy()
    else:
        left, right = simulate()
    ours, fit = fastest(lambda: fit_npmle(left, right))
    theirs, peer = fastest(
        lambda: surpyval.Turnbull.fit(xl=left, xr=right, turnbull_estimator="Kaplan-Meier")
    )
    inside = np.where(left > 0, peer.sf(left), 1) - np.where(right < np.inf, peer.sf(right), 0)
    print(f"{len(left):,} intervals; CPU seconds, best of five")
    print(f"onrisk    {ours:7.3f}  log-likelihood {fit.log_likelihood:.6f}")
    print(f"surpyval  {theirs:7.3f}  log-likelihood {np.log(inside).sum():.6f}")
    print(f"ratio     {theirs / ours:7.1f}")


if __name__ == "__main__":
    main()
