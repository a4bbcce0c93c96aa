"""The steps as Dagster assets and asset checks."""
