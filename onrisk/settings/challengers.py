"""Settings of the challenger methods."""

from typing import Annotated, Literal

from pydantic import Field

from onrisk.settings.section import Section


class ChallengerSettings(Section):
    development_credibility: float = Field(
        5.0,
        ge=0,
        description="`development`: the contract-years at which a product's own cost in a "
        "development quarter gets half the weight. At 0 it gets all, wherever it has any exposure.",
    )
    history_years: int | None = Field(
        None,
        ge=1,
        description="The panel methods learn from this many latest years. Unset: all of them. "
        "Manathunga and Zhu fit `two_part` to 1.",
    )
    most_contracts: int = Field(
        100_000,
        ge=100,
        description="A panel method is fitted to a random sample of this many contracts from a "
        "larger book. It is still balanced to, and forecasts, every contract.",
    )
    sample_contracts: int = Field(
        20_000,
        ge=100,
        description="In a book of more than twice this many contracts, a panel method that is not "
        "selected uses a sample of about this many, and the usage curves and the copula's "
        "diagnostics use twice as many. No reserve depends on it.",
    )
    balance: bool = Field(
        True,
        description="Whether a panel method is scaled so that its fitted past matches the claims "
        "by product and half-year of the term, and their cost by product.",
    )
    prior_sd: float = Field(
        0.5,
        gt=0,
        le=100,
        description="`random_effect`, `two_part`: the standard deviation of the normal prior on "
        "each log relativity. A large value gives plain maximum likelihood.",
    )
    select_terms: bool = Field(
        True,
        description="`random_effect`, `two_part`: whether to drop, by AIC, rating factors and "
        "vintage where they do not earn their place.",
    )
    severity: Literal["mean", "median"] = Field(
        "mean",
        description="`random_effect`, `two_part`: the lognormal's figure for a claim's cost. The "
        "published `median` understates a reserve, and its cost is never balanced.",
    )
    own_effect: Literal["posterior", "prior"] = Field(
        "posterior",
        description="`random_effect`: whether a contract's own claims inform its future. "
        "The published `prior` gives every contract exp(σ²/2).",
    )
    objective: Literal["poisson_gamma", "tweedie", "squared_error"] = Field(
        "poisson_gamma",
        description="`xgboost`: frequency times severity, or cost a year under a Tweedie loss or "
        "the published squared error.",
    )
    tweedie_power: float = Field(
        1.5, gt=1, lt=2, description="`xgboost`: the power of the mean in the Tweedie variance."
    )
    depths: list[Annotated[int, Field(ge=1, le=16)]] = Field(
        [2, 4],
        min_length=1,
        description="`xgboost`: the tree depths to try. The latest quarters, held out, choose "
        "the depth and the number of rounds.",
    )
    learning_rate: float = Field(
        0.3, gt=0, le=1, description="`xgboost`: the share of each tree that is kept."
    )
    most_rounds: int = Field(200, ge=1, description="`xgboost`: the most rounds of boosting.")
    patience: int = Field(
        8, ge=1, description="`xgboost`: the rounds without a held-out gain that end the search."
    )
    forest_trees: int = Field(50, ge=1, description="`random_forest`: the trees in each forest.")
    leaf_claims: float = Field(
        25.0,
        gt=0,
        description="`xgboost`, `random_forest`: the least size of a leaf, in claims expected.",
    )
