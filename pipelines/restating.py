"""What to warn of when a quarter that is signed, or lies before one that is, is closed again."""

from onrisk.book.settings_file import validate_settings
from onrisk.errors import listed
from onrisk.quarters import Quarter
from onrisk.settings.keeping_apart import changed_estimates, keeping_apart
from resources.open_book import OpenBook
from resources.store.releases import Release, latest_releases, read_release


def restating_warnings(book: OpenBook, quarter: Quarter) -> list[str]:
    """They compare a close with its own release, so no step of that close can give them."""
    latest = latest_releases(book.close.store)
    own = read_release(book.close.store, latest[quarter]) if quarter in latest else None
    warnings = _other_estimates(book, own) if own else []
    later = [name for signed, name in latest.items() if signed > quarter]
    if later and (own is None or _has_moved(book, quarter, own)):
        warnings.append(
            f"Signing {quarter} now leaves behind {listed(later)}, which opened from other "
            "figures. Run and sign each of those quarters again, in order. Until then they stand "
            "as they were signed."
        )
    return warnings


def _other_estimates(book: OpenBook, release: Release) -> list[str]:
    signed, today = validate_settings(release.publication.settings), book.close.settings
    quarter = release.publication.valued
    if not (changed := changed_estimates(signed, today, quarter)):
        return []
    lines = [f"{quarter} is closed under other assumptions than its release {release.id}:"]
    lines += [f"  {line}" for line in changed]
    lines.append("Only an error should restate a signed quarter.")
    if block := keeping_apart(signed, today, quarter):
        lines[-1] += " To keep a change of estimate out of it, write in onrisk.toml:"
    return ["\n".join([*lines, *block])]


def _has_moved(book: OpenBook, quarter: Quarter, release: Release) -> bool:
    """Whether what the next quarter opens from is no longer as it was signed."""
    pairs = (
        (book.close.find(table, quarter), release.publication.manifest(book.close.store, table))
        for table in ("reserves", "liabilities")
    )
    return any(now and then and now.files != then.files for now, then in pairs)
