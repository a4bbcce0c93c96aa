"""What Dagster loads. `docs/deployment.md` gives the variables that name the books."""

from pipelines.deployment import definitions_of
from resources.dagster.book import served_books

defs = definitions_of(served_books())
