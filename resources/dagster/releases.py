"""Showing in Dagster which quarters are signed off."""

import dagster as dg

from onrisk.errors import StoreError
from resources.dagster.book import Namespace
from resources.store.objects import Store
from resources.store.releases import parse_release_id, read_release, release_ids

RELEASE = "release"


def record_releases(instance: dg.DagsterInstance, names: Namespace, store: Store) -> None:
    """Report each release that is new to Dagster, as its quarter's partition of `release`."""
    if not (signed := release_ids(store)):
        return
    key = names.key(RELEASE)
    records = instance.fetch_materializations(key, limit=len(signed)).records
    shown = {
        each.asset_materialization.description for each in records if each.asset_materialization
    }
    for name in (name for name in signed if name not in shown):
        try:
            release = read_release(store, name)
        except StoreError:
            continue  # Refreshing the views has already warned that it is damaged.
        quarter = parse_release_id(name)[0]
        names.add_quarters(instance, [quarter])
        metadata: dict[str, str | int] = {
            "release": name,
            "signed by": release.signed_by,
            "signed at": release.signed_at,
            "comment": release.comment,
            "warnings": len(release.warnings),
            "seal": release.seal,
        }
        instance.report_runless_asset_event(
            dg.AssetMaterialization(key, name, metadata, str(quarter))
        )
