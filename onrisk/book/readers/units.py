"""The units and currencies that people write beside a number or in a header."""

from decimal import Decimal

_UNIT_WORDS = {
    "km": "km kms kilometre kilometres kilometer kilometers",
    "mi": "mi mile miles mls",
    "h": "h hr hrs hour hours",
    "months": "m mo mos mth mths month months",
    "years": "y yr yrs year years",
}
_UNITS = {word: unit for unit, words in _UNIT_WORDS.items() for word in words.split()}
USAGE_UNITS = ("km", "mi", "h")
TIME_UNITS = ("months", "years")
_SIZES = {
    ("mi", "km"): Decimal("1.609344"),
    ("km", "mi"): 1 / Decimal("1.609344"),
    ("years", "months"): Decimal(12),
}

_SIGNS = {
    "$": "usd cad aud nzd sgd hkd mxn ars clp cop nad twd",
    "us$": "usd",
    "a$": "aud",
    "c$": "cad",
    "nz$": "nzd",
    "n$": "nad",
    "r$": "brl",
    "€": "eur",
    "euro": "eur",
    "euros": "eur",
    "£": "gbp egp",
    "¥": "jpy cny",
    "円": "jpy",
    "元": "cny twd",
    "r": "zar",
    "rand": "zar",
    "rm": "myr",
    "rp": "idr",
    "rs": "inr pkr lkr",
    "₹": "inr",
    "₩": "krw",
    "₺": "try",
    "₽": "rub",
    "₪": "ils",
    "₦": "ngn",
    "₱": "php",
    "฿": "thb",
    "fr": "chf",
    "ft": "huf",
    "kr": "sek nok dkk isk",
    "kč": "czk",
    "lei": "ron",
    "zł": "pln",
}
_CURRENCIES = {sign: frozenset(codes.split()) for sign, codes in _SIGNS.items()}
_CODES = frozenset().union(
    *_CURRENCIES.values(),
    ("aed", "bgn", "bhd", "bwp", "ghs", "jod", "kes", "kwd", "mad", "omr", "qar", "sar", "uah"),
)


def unit_of(label: str) -> str | None:
    """km, mi, h, months or years, for a label in lower case."""
    return _UNITS.get(label.rstrip("."))


def currencies_of(label: str, book_currency: str = "") -> frozenset[str]:
    """The codes that a sign or code in lower case may stand for: none if it is no currency."""
    label = label.rstrip(".")
    if label in _CURRENCIES:
        return _CURRENCIES[label]
    return frozenset({label} if label in _CODES or (label and label == book_currency) else ())


def conversion(source: str, target: str) -> Decimal | None:
    """What to multiply by, or None where the two measure different things."""
    return Decimal(1) if source == target else _SIZES.get((source, target))
