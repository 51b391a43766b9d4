"""A report and its plots as one HTML document."""

import base64
import html
import io
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from fastfit._plots import kinds
from fastfit._report.render import Summary
from fastfit._status import InputError

_DPI = 150  # sharp on a dense screen, at the 96 to the inch of CSS
# The policy holds even if some text were to slip through unescaped.
_HEAD = """\
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.45 system-ui, sans-serif; color: #1a1a1a; background: #fff;
  max-width: 62em; margin: 2em auto; padding: 0 1em; }
p { overflow-wrap: anywhere; }
.fastfit > p:first-child { font-size: 1.3em; }
table { display: block; overflow-x: auto; border-collapse: collapse; margin: 1.5em 0;
  font-variant-numeric: tabular-nums; }
caption, figcaption { font-weight: 600; padding-bottom: 0.3em; white-space: nowrap; }
th, td { padding: 0.15em 0.7em; }
th { font-weight: 500; border-bottom: 1px solid #888; }
@media screen {
  table { max-height: 40em; width: fit-content; max-width: 100%; }
  thead { position: sticky; top: 0; background: #fff; }
}
tbody tr:nth-child(odd) { background: #f3f5f7; }
figure { margin: 2em 0; break-inside: avoid; }
img { max-width: 100%; height: auto; }
</style>"""


def _chosen(fit: Any, plots: Any) -> list[str]:
    if isinstance(plots, bool):
        return kinds.for_report(fit) if plots else []
    if not isinstance(plots, Iterable):
        raise InputError(f"plots is {plots!r}. Give True, False, or a list of kinds of plot.")
    return [kinds.resolve(fit, kind, {}) for kind in ([plots] if isinstance(plots, str) else plots)]


def _figure(fit: Any, kind: str, level: float | None) -> str:
    """PNG, since SVG would grow with the rows, and would put the caller's text into markup."""
    figure, out = kinds.draw_at_level(fit, kind, level), io.BytesIO()
    figure.savefig(out, format="png", dpi=_DPI, metadata={"Software": None})
    caption = html.escape(kinds.KINDS[kind].caption)
    source = f"data:image/png;base64,{base64.b64encode(out.getvalue()).decode()}"
    image = f'<img alt="{caption}" width="{96 * figure.get_figwidth():.0f}" src="{source}">'
    return f"<figure>\n<figcaption>{caption}</figcaption>\n{image}\n</figure>"


def page(
    fit: Any, summary: Summary | None, plots: Any, path: Any, level: float | None = None
) -> str:
    if not isinstance(path, str | os.PathLike | None):
        raise InputError(f"path is {path!r}. Give the path of a file, or leave it out.")
    summary = fit.summary() if summary is None else summary
    if not isinstance(summary, Summary):
        raise InputError(f"summary is {summary!r}. Give the result of summary(), or leave it out.")
    level = level or summary._fields.get("level")
    figures = [_figure(fit, kind, level) for kind in _chosen(fit, plots)]
    head = ["<head>", _HEAD, f"<title>{html.escape(summary.title)}</title>", "</head>"]
    body = ["<body>", summary.to_html(), *figures, "</body>"]
    text = "\n".join(["<!DOCTYPE html>", '<html lang="en">', *head, *body, "</html>", ""])
    if path is not None:
        Path(path).write_text(text, "utf-8")
    return text
