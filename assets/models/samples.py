"""The sample of a large book on which a diagnostic table rests."""

from onrisk.book.known import Book
from onrisk.book.sample import sample_of, sampling_chance
from resources.engine.inputs import Inputs


def diagnostic_book(inputs: Inputs, observations: int) -> Book:
    """The book, or else a sample of it that gives every vehicle the same chance, with a note.

    `observations` counts what the table learns from in the whole book, such as its claims.
    """
    book, contracts = inputs.book(), 2 * inputs.settings.challengers.sample_contracts
    sample = sample_of(book, sampling_chance(book, contracts, observations))
    if sample.book is not book:
        inputs.note(sample.note)
    return sample.book
