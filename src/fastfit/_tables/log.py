"""What the reader skipped and decided, and the words that its messages share."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

_REASONS = {
    "title": "above the table",
    "units": "as units",
    "empty": "as empty",
    "comment": "as comment",
    "skipped": "on request",
}


def shown(value: object) -> str:
    """The user's text, short and on one line."""
    text = str(value)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listed(values: Sequence[object], most: int = 8) -> str:
    return ", ".join(map(shown, values[:most])) + (", ..." if len(values) > most else "")


@dataclass
class Log:
    line: str = "Line"  # a sheet has rows
    notes: list[str] = field(default_factory=list)
    left_out: Counter[str] = field(default_factory=Counter)

    def leave_out(self, kind: str, lines: Sequence[int] | NDArray[Any], why: str = "") -> None:
        count = len(lines)
        if not count:
            return
        self.left_out[kind] += count
        noun = self.line.lower()
        if count == 1:
            which = f"{noun} {lines[0]}"
        elif lines[-1] - lines[0] == count - 1:
            which = f"{count:,} {noun}s ({lines[0]} to {lines[-1]})"
        else:
            which = f"{count:,} {noun}s ({', '.join(map(str, lines[:5]))}{', ...' * (count > 5)})"
        self.notes.append(f"Left out {which} {why or _REASONS[kind]}.")
