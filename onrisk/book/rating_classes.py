"""The classes of products that get effects of their own in a regression.

A fit's time grows with the cube of its columns, and a product with a handful of contracts teaches
it nothing. So a book with very many products pools its small ones with others on the same terms.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from onrisk.arrays import Flags, Ints

MOST_PRODUCTS = 200  # in a book whose every product is a class of its own
#: In a book with more, the most products that stay apart, and the fewest contracts that each needs.
_MOST_APART, _FEWEST_CONTRACTS = 150, 100
_MOST_TERMS = 50  # sets of terms with a class each; rarer ones are pooled by `_BROAD_TERMS`
_BROAD_TERMS = ["kind", "term_from"]


@dataclass(frozen=True)
class RatingClasses:
    """Each product's class and each contract's, numbered from 0.

    `leaders` has the row of each class's largest product, which gives the class its label.
    """

    of_product: Ints
    of_contract: Ints
    leaders: Ints
    labels: list[str]

    @classmethod
    def of(cls, products: pd.DataFrame, product_index: Ints) -> Self:
        """From `known_products`, and each contract's row of it."""
        names, rows = products["product"].tolist(), np.arange(len(products))
        if len(products) <= MOST_PRODUCTS:
            return cls(rows, product_index, rows, names)
        sold = products["contracts"].to_numpy()
        of_product = pd.factorize(_keys(products, sold))[0]
        leaders = pd.Series(sold).groupby(of_product).idxmax().to_numpy()
        labels = [
            f"{names[leader]} and {size - 1:,} like it" if size > 1 else names[leader]
            for leader, size in zip(leaders, np.bincount(of_product), strict=True)
        ]
        return cls(of_product, of_product[product_index], leaders, labels)

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def is_pooled(self) -> Flags:
        """Whether each product shares its class with others."""
        return np.bincount(self.of_product)[self.of_product] > 1

    def notes(self) -> list[str]:
        if not (pooled := self.is_pooled).any():
            return []
        return [
            f"The book has over {MOST_PRODUCTS} products, so {pooled.sum():,} small ones are "
            f"fitted in {len(np.unique(self.of_product[pooled]))} classes of like terms. Each "
            "departs from its class only as far as its own claims are credible."
        ]


def _keys(products: pd.DataFrame, sold: Ints) -> Ints:
    """A number for each product, which it shares with the others of its class."""

    def alike_in(columns: list[str]) -> Ints:
        return products.groupby(columns, dropna=False, sort=False).ngroup().to_numpy()

    def largest(sizes: Ints, count: int) -> Flags:
        return np.argsort(np.argsort(-sizes, kind="stable")) < count

    apart = largest(sold, _MOST_APART) & (sold >= _FEWEST_CONTRACTS)
    terms = alike_in(list(products.columns.drop(["product", "contracts"])))
    is_common = largest(np.bincount(terms, sold * ~apart), _MOST_TERMS)[terms]
    count = len(products)
    pooled = np.where(is_common, count + terms, 2 * count + alike_in(_BROAD_TERMS))
    return np.where(apart, np.arange(count), pooled)
