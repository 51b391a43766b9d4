"""Text on a plot. Names and labels are shown as they are: never read as mathtext or TeX."""

import textwrap
from collections.abc import Sequence
from functools import cache
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes

from fastfit._report.tables import label


def spelt(value: object) -> str:
    """A label as text. A date has no more of its time than it needs."""
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, "auto")).replace("T", " ")
    if isinstance(value, tuple):
        return ", ".join(map(spelt, value))
    return label(value).removesuffix(" 00:00:00")


def short(value: object, most: int = 24) -> str:
    """Cut in the middle, since long names often differ at their ends."""
    text = label(value)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - (most + 1) // 2 :]}"


def _shared(texts: list[str]) -> int:
    """How many letters they all start with."""
    first, last = min(texts), max(texts)
    return next((i for i, letter in enumerate(first) if letter != last[i]), len(first))


def abridged(names: Sequence[object], most: int) -> list[str]:
    """Short names that can still be told apart: what all start and end with goes first."""
    texts = [spelt(name) for name in names]
    shortened = [short(text, most) for text in texts]
    if len(set(shortened)) == len(set(texts)):
        return shortened
    head = max(_shared(texts) - 7, 0)
    tail = max(_shared([text[head:][::-1] for text in texts]) - 4, 0)
    cut = ("…" * bool(head) + t[head : len(t) - tail] + "…" * bool(tail) for t in texts)
    return [short(text, most) for text in cut]


def wrapped(text: str, width: int) -> str:
    """On at most two lines."""
    lines = textwrap.wrap(label(text), width)
    if len(lines) > 2:
        lines[1:] = [short(" ".join(lines[1:]), width)]
    return "\n".join(lines)


def _has(path: str, character: str) -> bool:
    try:
        return bool(font_manager.get_font(path).get_char_index(ord(character)))
    except (OSError, RuntimeError):  # the list of fonts is cached, and may be out of date
        return False


@cache
def _font_for(character: str) -> str | None:
    fonts = (f for f in font_manager.fontManager.ttflist if "Last Resort" not in f.name)
    return next((f.name for f in fonts if f.style == "normal" and _has(f.fname, character)), None)


def literal(*texts: str) -> dict[str, Any]:
    """The properties that show these texts, with any installed font that their letters need."""
    properties: dict[str, Any] = {"parse_math": False, "usetex": False}
    if unusual := {c for text in texts for c in text if not c.isascii()}:
        usual = font_manager.findfont(font_manager.FontProperties())
        others = {_font_for(c) for c in unusual if not _has(usual, c)}
        properties["family"] = [*mpl.rcParams["font.family"], *sorted(filter(None, others))]
    return properties


def room(ax: Axes, side: str = "x") -> int:
    """About how many letters fit along a side. The layout is not known until it is drawn."""
    box = ax.bbox.width if side == "x" else ax.bbox.height
    return max(12, int(box / ax.figure.dpi * 72 / (0.6 * mpl.rcParams["font.size"])))


def name_axis(ax: Axes, side: str, name: str) -> None:
    text = wrapped(name, room(ax, side))
    (ax.xaxis if side == "x" else ax.yaxis).set_label_text(text, **literal(text))


def set_title(ax: Axes, title: str, remark: str = "") -> None:
    text = "\n".join(wrapped(line, room(ax)) for line in (title, remark) if line)
    if text:
        ax.set_title(text, fontsize="medium", **literal(text))


def name_ticks(ax: Axes, side: str, names: Sequence[object]) -> None:
    """A name at each of 0, 1, 2, ..., or at as many as there is room for."""
    letters = room(ax, side)
    places = range(0, len(names), -(-len(names) // (7 * letters // 10)) or 1)
    texts = abridged([names[i] for i in places], 18 if side == "x" else 28)
    style = literal(*texts)
    if 2 * len(texts) > letters:
        style["fontsize"] = "x-small"
    if side == "x" and len(texts) * (max(map(len, texts), default=0) + 1) > letters:
        style |= {"rotation": 90}
    (ax.xaxis if side == "x" else ax.yaxis).set_ticks(list(places), texts, **style)


def note(ax: Axes, text: str) -> None:
    """In place of a picture."""
    text = textwrap.fill(text, room(ax))
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", **literal(text))
    ax.set(xticks=[], yticks=[])


def backing(ax: Axes) -> dict[str, Any]:
    """A box that keeps lines from running through a text."""
    return {"facecolor": ax.get_facecolor(), "edgecolor": "none", "alpha": 0.8, "pad": 0.5}


def add_legend(
    owner: Any, entries: Sequence[tuple[Any, str]], title: str = "", **place: Any
) -> None:
    """The names go in afterwards, because a legend skips one that starts with an underscore."""
    handles, title = [handle for handle, _ in entries], short(title, 28)
    legend = owner.legend(handles, ["-"] * len(handles), fontsize="small", frameon=False, **place)
    names = abridged([name for _, name in entries], 32)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, **literal(name))
    if title:
        legend.set_title(title)
        legend.get_title().set(fontsize="small", **literal(title))
