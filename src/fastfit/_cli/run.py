"""The steps of one call: check, read, fit, write."""

import re
from argparse import Namespace
from collections.abc import Iterable
from typing import Any

import pandas as pd

import fastfit as ff
from fastfit._cli import files, frames
from fastfit._cli.fitting import fit_model, has_failed
from fastfit._cli.frames import Outcome
from fastfit._cli.left_out import count_left_out
from fastfit._cli.model import (
    PARAMETER_FLAGS,
    Curve,
    check_flags,
    keys_of,
    mentioned,
    read_model,
    require,
    requoted,
    sides,
)
from fastfit._cli.options import given, refuse
from fastfit._cli.outputs import Outputs
from fastfit._cli.report import CHOICES, Report
from fastfit._cli.source import Source, read_source
from fastfit._cli.spreadsheet import to_csv
from fastfit._cli.terminal import progress_bar, say, show
from fastfit._cli.wording import about_rows
from fastfit._results.quantiles import check_level


def _has_report(options: Namespace) -> bool:
    """A table that is printed takes the report's place."""
    printed = "-" in given(options, *files.TABLES).values()
    return options.format != "csv" and not (printed and options.output is None)


def _check(options: Namespace) -> None:
    sides(options.model)
    if options.grid and not options.start:
        refuse(given(options, *CHOICES), "has no part in the report of a search of --grid.")
    if not _has_report(options):
        unused = given(options, "sections", "statistics", "suppress", "trace", "drop_tests")
        refuse(unused, "changes the report, but only a table is asked for. Use another --format.")
    if "-" in given(options, *files.TABLES).values() and options.output is None:
        lost = ["format"] * (options.format not in ("text", "csv"))
        lost += ["predict"] * bool(options.predict and not options.predictions)
        refuse(lost, "is for the report, in whose place a table is printed. Add --output FILE.")
    if options.surface and not (options.format in ("json", "html") or options.plot or options.save):
        refuse(["surface"], "shows only in JSON, HTML, --plot or --save. Ask for one of those.")
    if options.predict is None:
        refuse(given(options, "predictions", "interval"), "needs new rows. Name them in --predict.")
    if options.file == options.predict == "-":
        raise ff.InputError("Standard input can be read only once. Name a file in --predict.")


def _fit(options: Namespace, source: Source) -> Outcome:
    level = 0.95 if options.level is None else check_level(options.level)
    model = read_model(options, source.columns, source.name)
    check_flags(options, source.columns, source.name)
    with progress_bar(options.progress is not False) as progress:
        fit, study = fit_model(options, model, source.data, progress)
    undeclared = sides(options.model)[1] == "~" and not given(options, *PARAMETER_FLAGS)
    if undeclared and isinstance(model, Curve) and isinstance(model.model, str):
        say(f"note: {', '.join(fit.names)} are not columns, so they are a curve's parameters.")
    keys = keys_of(options.by or [], source.columns)
    return Outcome(fit, model, source.data, study, keys, level)


def _predict(options: Namespace, outcome: Outcome, notes: list[str]) -> pd.DataFrame:
    wanted = mentioned(options, sides(options.model)[2])
    new = read_source(options.predict, options, wanted, main=False)
    notes += [f"{new.name}: {note}" for note in new.notes]
    try:
        with about_rows(new.data.index, (), f"--predict {new.name}: "):
            return frames.predictions(outcome, new.data, options)
    except ff.InputError as error:
        if lacking := re.search(r": (?:new|data) has no column '(.*?)'\. ", str(error)):
            require([lacking[1]], new.columns, new.name)  # which knows those that were not read
        raise


def _page(outcome: Outcome, report: Report) -> str:
    from fastfit._plots.page import page

    if not (plots := files.can_plot()):
        say("warning: The page has no plots. They need Matplotlib: pip install matplotlib")
    return page(outcome.fit, report.summary, plots, None, outcome.level)


def _rendered(outcome: Outcome, report: Report, form: str) -> Iterable[str]:
    if form == "html":
        return [_page(outcome, report)]
    return [report.to_json() if form == "json" else getattr(report.summary, f"to_{form}")(), "\n"]


def _write(options: Namespace, outcome: Outcome, notes: list[str], outputs: Outputs) -> None:
    left_out = count_left_out(outcome)
    predicted: Any = None if options.predict is None else _predict(options, outcome, notes)
    in_report = None if options.predictions else predicted
    tables: dict[str, Any] = {"rows": frames.rows, "fits": frames.fits}
    contents: dict[str, Iterable[str]] = {
        path: to_csv(
            tables[name](outcome) if name in tables else predicted, files.delimiter_of(path)
        )
        for name, path in given(options, *files.TABLES).items()
    }
    place = options.output or "-"
    if reported := _has_report(options):
        report = Report(outcome, options, left_out, notes, in_report)
        contents[place] = _rendered(outcome, report, options.format)
    elif place not in contents:
        table = frames.terms(outcome) if in_report is None else in_report
        table = table.drop(columns=["p_value"] * (options.p_values is False), errors="ignore")
        contents[place] = to_csv(table, files.delimiter_of(place))
    printed = contents.pop("-", ())
    with outputs:
        for path, pieces in contents.items():
            outputs.write(path, pieces)
        files.write_others(outcome.fit, options, outputs)
    if not reported:  # a table has no place for these
        causes = "; ".join(f"{cause}: {count:,}" for cause, count in left_out.items())
        for note in notes + [f"Left out of {len(outcome.data):,} rows. {causes}."] * bool(causes):
            say(f"note: {note}")
    show(printed, reported and place == "-" and options.format == "text")


def run(options: Namespace) -> bool:
    """Whether there is a fit that can be used."""
    options.format, options.model = files.format_of(options), requoted(options.model)
    options.changes = tuple((how, terms and requoted(terms)) for how, terms in options.changes)
    _check(options)
    outputs = Outputs(given(options, "file", "predict").values())
    files.claim_all(options, outputs)
    source = read_source(options.file, options, mentioned(options, options.model))
    with about_rows(source.data.index, given(options, *vars(options))):
        _write(options, outcome := _fit(options, source), list(source.notes), outputs)
    return not has_failed(outcome.fit)
