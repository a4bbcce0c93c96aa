"""How far sampling moves the panel challengers on the wide book, and the CPU seconds it saves."""

import numpy as np

from benchmarks._shared import known_book, timed
from onrisk.api import Settings, best_estimates, simulate_book

PANEL_METHODS = ["random_effect", "two_part", "xgboost", "random_forest"]
CONTRACTS, LARGE_PRODUCT = 200_000, 5000


def main():
    made = simulate_book(CONTRACTS, design="wide", dirty=True, futures=0)
    book, costs = known_book(made)[0], {}
    # The quickest method is selected, since only the others are measured.
    methods = {"warranty": "development", "compare": PANEL_METHODS}
    for name, options in {"sampled": {}, "whole": {"sample_contracts": CONTRACTS}}.items():
        settings = Settings(**made.settings, methods=methods, challengers=options)
        seconds, rows = timed(lambda settings=settings: best_estimates(book, settings))
        costs[name] = rows.pivot(index="product", columns="method", values="expected_cost")
        print(f"{name}: {seconds:.1f} s, with the shared basis")
    gaps = (costs["sampled"] / costs["whole"] - 1)[PANEL_METHODS]
    products = book.products.set_index("product")["contracts"]
    for method, gap in gaps.items():
        each, large = gap[products.index], gap[products.index[products > LARGE_PRODUCT]]
        print(
            f"{method:14} whole book {gap['ALL']:+.1%}; root mean square {_rms(large):.1%} over "
            f"{len(large)} large products and {_rms(each):.1%} over all; "
            f"worst {each.abs().max():.0%}"
        )


def _rms(values):
    return np.sqrt(np.mean(values**2))


if __name__ == "__main__":
    main()
