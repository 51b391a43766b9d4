"""Labels that were probably meant to be one, such as "north" and "North."."""

import unicodedata
from collections.abc import Iterable, Iterator
from typing import Any

from fastfit._cli.frames import Outcome
from fastfit._formula.codings import Levels


def _labels(outcome: Outcome) -> Iterator[tuple[str, Iterable[Any]]]:
    if outcome.keys and outcome.fit.groups.dtype.kind in "OUT":
        groups = [group for group in dict.fromkeys(outcome.fit.groups.tolist()) if group]
        parts = zip(*groups, strict=True) if len(outcome.keys) > 1 else [groups]
        yield from zip(outcome.keys, parts, strict=False)
    for variable, coding in outcome.study._codings.items() if outcome.study else ():
        if isinstance(coding, Levels):
            yield variable.source, coding.levels


def lookalikes(outcome: Outcome) -> Iterator[str]:
    """A note on the first such pair among the groups, and among the levels of each factor."""
    for name, labels in _labels(outcome):
        texts = list(dict.fromkeys(str(label) for label in labels if isinstance(label, str)))
        # All at once, since there may be a million.
        joined = unicodedata.normalize("NFKC", "\0".join(texts) + "\0").casefold()
        plain = " ".join(joined.split()).replace(".\0", "\0").split("\0")[:-1]
        if len(set(plain)) < len(plain) == len(texts):
            seen: dict[str, str] = {}
            pairs = (
                (seen.setdefault(key, text), text) for key, text in zip(plain, texts, strict=True)
            )
            first, second = next(pair for pair in pairs if pair[0] != pair[1])
            yield f"{first!r} and {second!r} in {name} look alike, but were kept apart."
