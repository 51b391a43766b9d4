"""Text in any encoding becomes UTF-8, with lines that end in LF or CRLF."""

import codecs
import re
import unicodedata
from itertools import islice

from fastfit._status import InputError
from fastfit._tables import limits
from fastfit._tables.log import Log, shown

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN = "àáâãäåæçèéêëìíîïñòóôõöøùúûüßœ"
# The letters beyond ASCII that each code page is used for, the likeliest page first.
_LATIN = {
    "cp1252": _WESTERN,
    "cp1250": "áäăâąćčçďéěęëíîĺľłńňóôöőŕřśšşťţúůüűýźżžđß",
    "cp1254": "çğ\u0131öşüâîû\u0307i",
    "mac_roman": _WESTERN,
    "cp850": _WESTERN,
}
_SYMBOLS = "°µ±²³¹€£¥§©®™·\u00d7÷½¼¾‰ºª«»¿¡…•\u00a0\u00b4\u2013\u2014\u2018\u2019“”„"
# The commonest letters of Russian and of Greek.
_SCRIPTS = {
    "cp1251": "\u043e\u0435\u0430\u0438\u043d\u0442\u0441\u0440\u0432\u043b\u043a\u043c\u0434",
    "cp1253": bytes.fromhex("e1efe9e5f4f3ede7f1f2dcdffcea").decode("cp1253"),
}
_OTHERS = ("cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gbk", "cp949")
_WORD = re.compile(rb"(?<![A-Za-z])[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*")
# Fixed-width exports fill out a text with NULs. After a digit they may stand for lost digits.
_PADDING = re.compile(rb'(?<=[A-Za-z)\x80-\xff])\0{1,255}(?=[,;|"\t\r\n])')


def _is_latin(word: str, letters: str) -> bool:
    inner = any(c in _SYMBOLS and c not in "\u2019\u00b4·°µ\u00a0\u2013" for c in word[1:-1])
    foreign = [c for c in word if not c.isascii() and c not in _SYMBOLS]
    if (inner and len(word) > 5) or (len(foreign) > 2 and len(foreign) == len(word)):
        return False
    if sum(c in _SYMBOLS for c in set(word)) > 2:
        return False
    if re.search(r"[a-z][À-Þ]|[a-z][²³¹][a-z]", word):
        return False
    return all(c in letters for c in "".join(foreign).lower())


def _code_page(words: list[bytes]) -> str | None:
    """The page in which these words look like those of a language."""
    runs = any(re.search(rb"[\x80-\xff]{3}", word) for word in words)
    for page, letters in _LATIN.items():
        if runs and not page.startswith("cp125"):
            continue  # too rare a page to explain what looks like another script
        if all(_is_latin(word.decode(page, "replace"), letters) for word in words):
            return page
    shares = {}
    for page, common in _SCRIPTS.items():
        texts = [word.decode(page, "replace") for word in words]
        spelt = "".join(c for c in "".join(texts) if c not in _SYMBOLS and c != "№")
        cased = all(t[1:].islower() or t.isupper() or len(t) < 4 for t in texts)
        if cased and spelt.isalpha() and not re.search("[A-Za-z]", spelt):
            shares[page] = sum(c in common for c in spelt.lower()) / len(spelt)
    ranked = sorted(shares, key=shares.__getitem__, reverse=True)
    runner_up = shares[ranked[1]] if len(ranked) > 1 else 0
    return ranked[0] if ranked and shares[ranked[0]] > max(0.5, runner_up + 0.05) else None


def _line_at(data: bytes, offset: int) -> int:
    return (data.count(b"\n", 0, offset) or data.count(b"\r", 0, offset)) + 1


def _guess(data: bytes, offset: int, log: Log) -> str:
    """`offset` is that of the first byte that is not UTF-8."""
    line = _line_at(data, offset)
    found = _WORD.finditer(data[max(0, offset - 40) : offset + (1 << 20)])
    words = list(dict.fromkeys(match[0][:80] for match in islice(found, 2000)))
    if not data[:offset].isascii():
        page = None  # what came before was UTF-8
    elif any(not word.decode("utf-8", "ignore").isascii() for word in words[:50]):
        page = None
    else:
        page = _code_page(words)
    if page:
        log.notes.append(
            f"The file is not UTF-8, and was read with encoding={page!r}: line {line} has "
            f"{shown(words[0].decode(page))}."
        )
        return page
    word = next(
        w for w in [*words, data[offset : offset + 1]] if "\ufffd" in w.decode(errors="replace")
    )
    readings = {word.decode(page, "replace"): page for page in reversed(_OTHERS)}
    choices = [
        f"{shown(text)} with encoding={page!r}"
        for page in _OTHERS
        if readings[text := word.decode(page, "replace")] == page
        and not any(c == "\ufffd" or unicodedata.category(c)[0] == "C" for c in text)
    ]
    raise InputError(
        f"Line {line} is not UTF-8, and its code page is unclear, or the file mixes two. "
        + (f"It has {', or '.join(choices)}." if choices else "Name it with encoding=.")
    )


def _marked(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Digits and delimiters give UTF-16 away: every other byte is zero.
    even, odd = data[0:4096:2], data[1:4096:2]
    if odd.count(0) > len(odd) / 2 > 4 * even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > 4 * odd.count(0) else None


def _recode(data: bytes, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except UnicodeError as error:
        before = data[: getattr(error, "start", 0)].decode(encoding, "ignore")
        line = _line_at(before.encode(errors="ignore"), len(data) * 4)
        raise InputError(
            f"Line {line} is not valid {encoding}. Name the file's encoding with encoding=, or "
            "save it again as UTF-8."
        ) from None


def as_utf8(data: bytes, encoding: str | None, log: Log) -> bytes:
    encoding = encoding or _marked(data)
    if encoding is None and not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError as error:
            if b"\0" not in _PADDING.sub(b"", data[:4096]).rstrip(b"\0"):
                encoding = _guess(data, error.start, log)
    if encoding:
        data = _recode(data, encoding).removeprefix(codecs.BOM_UTF8)
    if data.endswith((b"\0", b"\x1a")):  # padding, and DOS's end of file
        data = data.rstrip(b"\0\x1a")
    if b"\0" in data:
        data = _PADDING.sub(b"", data)
    if (at := data.find(b"\0")) >= 0:
        raise InputError(
            f"Line {_line_at(data, at)} has a NUL byte, so the file is damaged or is not text. "
            "Save the table again as CSV, or name its encoding with encoding=."
        )
    if b"\r" in data and re.search(rb"\r(?!\n)", data):
        data = re.sub(rb"\r\r\n|\r\n?", b"\n", data)
    limits.check_lines(data)
    return data
