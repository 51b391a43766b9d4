"""The files beside the report: tables, pictures, Dataplot's files and the saved result."""

import os
from argparse import Namespace
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import fastfit as ff
from fastfit._cli.options import flag_of, given
from fastfit._cli.outputs import Outputs

TABLES = ("rows", "fits", "predictions")
_FORMATS = {"json": "json", "csv": "csv", "tsv": "csv", "html": "html", "htm": "html"}
_FORMATS |= {"tex": "latex", "md": "markdown"}
_PICTURES = ("png", "svg", "pdf", "eps", "ps", "jpg", "jpeg", "tif", "tiff", "webp")
_NOT_TEXT = ("xlsx", "xls", "ods", "docx", "parquet", "gz", "zip", *_PICTURES)
_DATAPLOT = [f"dpst{number}f.dat" for number in range(1, 6)]


def _suffix(path: str) -> str:
    return Path(path).suffix[1:].lower()


def delimiter_of(path: str | None) -> str:
    return "\t" if _suffix(path or "") == "tsv" else ","


def format_of(options: Namespace) -> str:
    return options.format or _FORMATS.get(_suffix(options.output or ""), "text")


def can_plot() -> bool:
    return find_spec("matplotlib") is not None


def _plots(options: Namespace) -> Iterator[tuple[str | None, str]]:
    for text in options.plot or ():
        kind, sign, path = text.partition("=")
        yield (kind, path) if sign and os.sep not in kind else (None, text)


def claim_all(options: Namespace, outputs: Outputs) -> None:
    """Find what is wrong with any output before the work is done."""
    texts = given(options, "output", *TABLES)
    printed = [flag_of(name) for name in TABLES if texts.get(name) == "-"]
    printed += ["--output"] * (options.output == "-")
    if len(printed) > 1:
        raise ff.InputError(f"{' and '.join(printed)} are each '-'. Print one, and name a file.")
    if printed or options.output is None:
        outputs.claim_standard_output()
    for name, path in texts.items():
        if path == "-":
            continue
        outputs.claim(path, flag_of(name))
        suffix = _suffix(path)
        if suffix in _NOT_TEXT or (name != "output" and _FORMATS.get(suffix, "csv") != "csv"):
            kinds = ".txt, .html, .json, .csv, .tex or .md" if name == "output" else ".csv"
            raise ff.InputError(f"{flag_of(name)} cannot write .{suffix}. Name a {kinds} file.")
    for _, path in _plots(options):
        outputs.claim(path, "--plot")
        if _suffix(path) not in _PICTURES:
            raise ff.InputError(
                f"--plot {path!r} is not the name of a picture. Write as in --plot fit.png, or "
                "--plot residuals=r.pdf."
            )
        if not can_plot():
            raise ff.InputError("--plot needs Matplotlib: pip install matplotlib")
    if "-" in (options.save, options.dataplot):
        raise ff.InputError("--save and --dataplot cannot be printed. Name a file or a folder.")
    if options.save is not None:
        outputs.claim(options.save, "--save")
    for name in () if options.dataplot is None else _DATAPLOT:
        outputs.claim(os.path.join(options.dataplot, name), "--dataplot", new_folder=True)


def _write_dataplot(fit: Any, options: Namespace, outputs: Outputs) -> None:
    from tempfile import TemporaryDirectory

    plain = isinstance(fit, ff.LinearFit) and not getattr(fit, "smooths", None)
    if fit.shape or not plain or fit._solution.criterion is not None:
        raise ff.InputError(
            "--dataplot needs one linear fit by least squares: a formula with one response and "
            "no smooth, without --by, --window, --family, --power or --robust."
        )
    with TemporaryDirectory() as scratch:  # so that these too appear only with all the others
        paths = ff.compat.dataplot.write_files(fit, scratch, **given(options, "level"))
        Path(options.dataplot).mkdir(parents=True, exist_ok=True)
        for path in paths:
            outputs.copy(path, os.path.join(options.dataplot, path.name))


def write_others(fit: Any, options: Namespace, outputs: Outputs) -> None:
    """All but the report and the tables."""
    for kind, path in _plots(options):
        from fastfit._plots.kinds import draw_at_level

        figure = draw_at_level(fit, kind, options.level)
        with outputs.open(path) as file:
            figure.savefig(file, format=_suffix(path))
    if options.save is not None:
        with outputs.open(options.save) as file:
            fit.save(file)
    if options.dataplot is not None:
        _write_dataplot(fit, options, outputs)
