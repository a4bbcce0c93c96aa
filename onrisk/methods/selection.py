"""Which method values which product."""

from typing import TYPE_CHECKING

from onrisk.errors import BookError
from onrisk.settings.expected_loss import has_prior
from onrisk.settings.registry import METHODS
from onrisk.settings.root import Settings

if TYPE_CHECKING:
    import pandas as pd


def selected_methods(products: "pd.DataFrame", settings: Settings) -> dict[str, str]:
    """The method that gives each product's reserve, in the order of the products."""
    methods, selected = settings.methods, {}
    own = methods.products
    for product, kind in zip(products["product"], products["kind"], strict=True):
        method = own.get(product, getattr(methods, kind))
        if kind not in METHODS[method].kinds:
            able = ", ".join(name for name, entry in METHODS.items() if kind in entry.kinds)
            raise BookError(
                f"onrisk.toml: [methods] selects {method} for {product}, but it cannot value a "
                f"{kind}. Choose from {able}."
            )
        selected[product] = method
    return selected


def challengers(settings: Settings) -> list[str]:
    """`methods.compare`. By default it leaves out the methods that lack their prior."""
    compare = settings.methods.compare
    if compare != list(METHODS) or has_prior(settings.expected_loss):
        return compare
    return [name for name in compare if not METHODS[name].needs_prior]


def compared_methods(products: "pd.DataFrame", settings: Settings) -> list[str]:
    """The selected methods and their challengers, if the book has anything for them to value."""
    wanted = {*selected_methods(products, settings).values(), *challengers(settings)}
    kinds = set(products["kind"])
    return [name for name, entry in METHODS.items() if name in wanted and kinds & {*entry.kinds}]
