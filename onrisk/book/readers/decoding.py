"""Turn a text file's bytes into text, whichever program saved it."""

import codecs
import re
from contextlib import suppress

from onrisk.errors import BookError

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LIKELIEST_PAGES = ["cp1251", "cp932", "cp949", "gbk"]
_OTHER_PAGES = [*_LIKELIEST_PAGES, "cp1253", "cp1255", "cp1256", "cp874", "cp950"]
_NOT_LATIN = re.compile(rb"[\x80-\xff]{3}|[\x81-\x83\x87-\x89\x8f\x90][\x40-\xff]")
# Letters in cp1250 that in cp1252 would be signs in the middle of a word.
_POLISH = re.compile(rb"[a-z][\xb3\xb9\xbf][a-z]")
_FOREIGN_WORD = re.compile(rb"(?<![A-Za-z])[A-Za-z]*+[\x80-\xff][A-Za-z\x80-\xff]*+")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


def decode(data: bytes, name: str, encoding: str | None, remedy: str) -> tuple[str, list[str]]:
    """The text, with every line end as a line feed, and notes on what was inferred.

    What the bytes prove (a byte-order mark, UTF-16, valid UTF-8) comes before `encoding`, so
    that a code page set for a whole book does no harm to its one UTF-8 file.
    """
    notes = []
    data = data.removeprefix(codecs.BOM_UTF8)
    encoding = _evident_encoding(data) or encoding
    if encoding is None:
        text, how = _infer(data, name, remedy)
        notes.append(f"{name} is not in UTF-8 and was read as {how}. If that is wrong, {remedy}.")
    else:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            raise BookError(
                f"{name}, row {line}: this is not {encoding} text, or the file is cut short. "
                f"Save it again as UTF-8, or {remedy}."
            ) from error
    if "\r" in text:
        # CR CR LF is what comes of writing Windows line ends twice over.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", ""), notes


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:2000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _infer(data: bytes, name: str, remedy: str) -> tuple[str, str]:
    """Judge by the distinct words outside ASCII, so that the order of rows has no say."""
    words = sorted(set(_FOREIGN_WORD.findall(data)))
    broken = [word for word in words if _STRAY_BYTE.search(word.decode("utf-8", "surrogateescape"))]
    if 2 * len(broken) <= len(words):
        text = _STRAY_BYTE.sub(_western_letter, data.decode("utf-8", "surrogateescape"))
        return text, f"UTF-8 mixed with cp1252 ({broken[0][:40].decode('cp1252', 'replace')!r})"
    example = max(broken, key=len)[:40]
    for page in _code_pages(broken):
        with suppress(UnicodeDecodeError):
            return data.decode(page), f"{page} ({example.decode(page, 'replace')!r})"
    row = len(data[: data.index(example) + 1].splitlines())
    readings = (f"{example.decode(page, 'replace')!r} in {page}" for page in _LIKELIEST_PAGES)
    raise BookError(
        f"{name}, row {row}: the file is not in UTF-8, and its code page cannot be told: a word "
        f"reads {', '.join(readings)}. Save it as UTF-8, or {remedy}."
    )


def _western_letter(stray: re.Match[str]) -> str:
    return bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace")


def _code_pages(words: list[bytes]) -> list[str]:
    """Latin words have an accent here and there. Other scripts need enough text to tell apart."""
    if 3 * sum(bool(_NOT_LATIN.search(word)) for word in words) < len(words):
        return ["cp1250"] if any(map(_POLISH.search, words)) else ["cp1252", "cp1250"]
    from charset_normalizer import from_bytes

    best = from_bytes(b" ".join(words[:2000]), cp_isolation=_OTHER_PAGES).best()
    return [best.encoding] if best and best.coherence >= 0.5 and len(words) >= 20 else []
