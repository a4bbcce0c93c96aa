"""Columns of words: a choice among the schema's own, or free text."""

from collections import Counter, defaultdict

import numpy as np

from onrisk.book.readers.cells import ALWAYS_MISSING, MISSING, Cells, likeness
from onrisk.book.readers.headers import key

_OTHER_WORDS = {
    "extendedwarranty": "warranty",
    "maintenanceplan": "service_plan",
    "inservicedate": "in_service",
    "saledate": "sale",
}


def read_choices(cells: Cells, choices: tuple[str, ...]) -> None:
    cells.blank(MISSING)
    spellings = _OTHER_WORDS | {key(choice): choice for choice in choices}
    for index, text in cells.pending("|".join(choices)):
        if (choice := spellings.get(key(text))) in choices:
            cells.put(index, choice, f"read as {choice}")
        else:
            cells.reject(index, f"is not known: write {' or '.join(choices)}")


def read_text(cells: Cells) -> None:
    """Words that differ only by case take their commonest spelling. Codes such as Ab do not."""
    cells.blank(ALWAYS_MISSING)
    texts = cells.distinct().to_pylist()
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    for text, times in zip(texts, np.bincount(cells.codes, minlength=len(texts)), strict=True):
        if text and len(text) > 2:
            spellings[likeness(text)][text] += times
    for index, text in enumerate(texts):
        if text and len(alike := spellings[likeness(text)]) > 1:
            commonest = max(alike, key=lambda one: (alike[one], -len(one.encode()), one))
            if text != commonest:
                cells.put(index, commonest, "read as a commoner spelling of the same word")
