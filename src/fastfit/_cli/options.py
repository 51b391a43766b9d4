"""The flags and the help. A flag that is not given is None, so the defaults are the library's."""

import argparse
import re
from collections.abc import Collection, Sequence
from typing import Any, NoReturn

from fastfit import InputError, __version__
from fastfit._cli import values

FORMATS = ("text", "json", "csv", "html", "latex", "markdown")

_DESCRIPTION = "Fit a model to a table, and print its report."
_EXAMPLES = """\
examples:
  fastfit data.csv 'y ~ x'                                   a straight line
  fastfit data.xlsx 'y ~ pol(x, 2) + site*`dose rate`'       polynomials and factors
  fastfit data.csv 'count ~ x' --family poisson              a generalized linear model
  fastfit data.csv 'y ~ x' --robust huber --where 'x > 0'    a robust fit of some rows
  fastfit data.csv 'y ~ x' --by site --format csv            a fit for each group
  fastfit data.csv 'y ~ x' --window 60 --format csv          a fit in a moving window
  fastfit data.csv 'y ~ sspline(x, df=4) + site'             a smooth term
  fastfit data.csv 'y = a + b*exp(-c*x)' --start c=1         a curve
  fastfit data.csv 'y = a*x^b' --grid a=0:10:11,b=1,2,3      the best point of a grid
  fastfit data.csv 'y ~ logistic(x)' --plot fit.png          a ready curve, and its picture
  fastfit data.csv 'y ~ x' --output report.html --rows rows.csv
  cat data.csv | fastfit - 'y ~ x' --format json

ready curves, which need no start:
  decay, exponential, double_exponential, critical_exponential, line_plus_exponential, logistic,
  generalized_logistic, gompertz, emax, gaussian, double_gaussian, lorentzian, fourier,
  double_fourier, power_law, michaelis_menten, linear_by_linear, quadratic_by_linear,
  quadratic_by_quadratic

kinds of --plot:
  of one fit  fit, residuals, normal, half_normal, scale_location, leverage, diagnostics,
              sequence, lag, histogram, four, estimates, smooths, surface
  of many     fit, estimates, status, worst, rolling

exit status:
  0  fitted; with --by or --window, at least one fit can be used
  1  the fit failed: too few rows, bad values, no convergence, or separation
  2  the call is wrong, or a file cannot be read or written
"""
_KINDS = ("mean", "observation", "prediction")
_LISTS = ("--start", "--bounds", "--fixed", "--grid")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if message.startswith("the following arguments are required"):
            message = "Give a file and a model, as in: fastfit data.csv 'y ~ x'. See --help."
        raise InputError(message.removeprefix("argument "))


class _Named(argparse.Action):
    """Gathers the entries of a repeated flag in one dict."""

    def __call__(self, parser: Any, namespace: Any, entries: Any, flag: Any = None) -> None:
        found = getattr(namespace, self.dest) or {}
        for name, value in entries:
            if name in found:
                parser.error(f"{flag} names {name!r} twice. Give it once.")
            found[name] = value
        setattr(namespace, self.dest, found)


class _Once(argparse.Action):
    """A second --where would otherwise replace the first in silence."""

    def __call__(self, parser: Any, namespace: Any, value: Any, flag: Any = None) -> None:
        if getattr(namespace, self.dest) not in (None, value):
            advice = "Join the conditions with 'and'." if flag == "--where" else "Give it once."
            parser.error(f"{flag} is given twice. {advice}")
        setattr(namespace, self.dest, value)


class _Change(argparse.Action):
    """Keeps the changes to a model in the order given."""

    def __call__(self, parser: Any, namespace: Any, terms: Any, flag: Any = None) -> None:
        namespace.changes = (*namespace.changes, (self.dest, terms))


class _Section:
    def __init__(self, parser: argparse.ArgumentParser, title: str) -> None:
        self._group = parser.add_argument_group(title)

    def __call__(self, flags: str, value: str, text: str, read: Any = str, **more: Any) -> None:
        more = {"action": _Once} | more
        self._group.add_argument(*flags.split(), metavar=value, help=text, type=read, **more)

    def switch(self, flag: str, text: str, negatable: bool = False) -> None:
        action: Any = argparse.BooleanOptionalAction if negatable else "store_true"
        self._group.add_argument(flag, action=action, default=None, help=text)


def _rows(flag: _Section) -> None:
    flag("--by", "COLUMNS", "a fit for each group; join several columns by commas", action="append")
    flag("--where", "CONDITION", "the rows to use, as in \"age > 18 and site != 'north'\"")
    flag("--weights", "COLUMN", "relative precisions; this and the next two may be calculations")
    flag("--y-err", "COLUMN", "known standard errors of the response")
    flag("--offset", "COLUMN", "a known term of the model")
    flag("--window", "N", "a fit for the N rows that end at each row; or expanding", values.window)
    flag("--min-obs", "N", "the fewest usable rows in a window", values.whole)
    flag("--missing", "RULE", "drop (default) or raise, for a row that lacks a value")


def _method(flag: _Section) -> None:
    flag("--family", "NAME", "normal (default), binomial, poisson, gamma, negative_binomial, ...")
    flag("--link", "NAME", "identity, log, logit, probit, ..., or a power", values.word_or_number)
    flag("--trials", "COLUMN", "the totals of binomial counts")
    flag("--dispersion", "VALUE", "a number, pearson or deviance", values.word_or_number)
    flag("--theta", "K", "of the negative binomial; estimated by default", values.number)
    flag("--power", "P", "minimise the sum of |residual|^P; 1 gives the median", values.number)
    flag("--robust", "NAME", "an M-estimator: huber, bisquare, ...")
    flag("--tuning", "C", "its constant, or several joined by commas", values.numbers)
    flag("--max-iterations", "N", "the limit of an iterative fit", values.whole)
    flag("--tolerance", "T", "and its criterion of convergence", values.number)
    flag.switch("--trace", "report each iteration")
    flag("--threads", "N", "by default, the CPUs that the process may use", values.whole)
    flag.switch("--progress", "a bar, if standard error is a terminal (default)", True)


def _formulas(flag: _Section) -> None:
    flag.switch("--intercept", "whether there is a constant (default); or write 0 + ...", True)
    flag("--reference", "FACTOR=LEVEL", "a reference level", values.texts, action=_Named)
    flag("--absorb", "FACTOR", "fit a factor of many levels without reporting it")
    flag("--factorial", "N", "the most variables in an expanded term (3)", values.whole)
    flag.switch("--full", "with no constant, estimate every level of a factor (default)", True)
    flag("--calculate", "NAME=TEXT", "a variable with parameters", values.texts, action=_Named)
    flag("--add", "TERMS", "then add terms; changes are made in the order given", action=_Change)
    flag("--drop", "TERMS", "then drop terms", action=_Change)
    flag("--switch", "TERMS", "then drop those present, and add the others", action=_Change)
    flag("--step", "TERMS", "then choose among these, or the model's", action=_Change, nargs="?")
    flag("--criterion", "NAME", "of --step: ratio (default), aic or bic")
    flag("--in-ratio", "F", "the variance ratio above which --step adds (1)", values.number)
    flag("--out-ratio", "F", "and that below which it drops (1)", values.number)
    flag("--max-steps", "N", "the most changes that --step makes", values.whole)
    flag("--largest", "TERMS", "also leave out the rows that lack these terms")
    flag.switch("--drop-tests", "test each term after all the others")


def _curves(flag: _Section) -> None:
    flag("--start", "a=1,b=2", "starting values, or the word grid", values.starts, action=_Named)
    flag("--bounds", "a=0:1,b=0:", "lower and upper bounds", values.bounds, action=_Named)
    flag("--fixed", "a=0", "parameters to hold", values.fixed, action=_Named)
    flag("--grid", "a=0:10:11", "FIRST:LAST:COUNT, or a list, to try", values.grid, action=_Named)
    flag("--refine", "N", "search N finer grids round the best point", values.whole)
    flag.switch("--surface", "keep the norm at every point of the grid, for JSON and plots")
    flag("--grid-lines", "N", "first try N values between each pair of bounds", values.whole)
    flag("--target-sigma", "S", "stop once the residual deviation is below S", values.number)


def _report(flag: _Section) -> None:
    formats = f"{', '.join(FORMATS)}; by default text, or as --output is named"
    flag("-f --format", "FORMAT", formats, str.lower, choices=FORMATS)
    flag("-o --output", "FILE", "write the report here instead of to standard output")
    sections = "model, monitoring, deviance, summary, estimates, confidence, correlations"
    flag("--sections", "LIST", f"of {sections}, fitted_values, accumulated, grid")
    flag("--statistics", "LIST", "of r2, adj_r2, sigma, dispersion, aic, bic, ...")
    flag("--suppress", "LIST", "messages to leave out: residual, leverage, ..., or all")
    flag("--level", "P", "the coverage of limits and bands (0.95)", values.number)
    flag.switch("--p-values", "print probabilities (default, for a single fit)", True)
    flag("--predict", "FILE", "add predictions at the rows of this table")
    flag(
        "--interval",
        "KIND",
        "their limits: for the mean (default) or a new observation",
        choices=_KINDS,
    )


def _files(flag: _Section) -> None:
    flag("--rows", "FILE", "CSV of each row's fitted value, residual and influence")
    flag("--fits", "FILE", "CSV of each fit's status and statistics")
    flag("--predictions", "FILE", "CSV of the predictions; for any of these three, - prints it")
    flag("--plot", "[KIND=]FILE", "a picture, as .png, .svg or .pdf; repeatable", action="append")
    flag("--dataplot", "FOLDER", "Dataplot's auxiliary files, dpst1f.dat to dpst5f.dat")
    flag("--save", "FILE", "the result, for fastfit.load in Python")


def _reading(flag: _Section) -> None:
    listing = {"read": values.words, "action": "extend"}
    flag("--delimiter", "C", "between the fields: a character, tab or whitespace")
    flag("--decimal", "C", "the decimal mark: . or ,")
    flag("--thousands", "C", "the mark between thousands")
    flag("--encoding", "NAME", "such as utf-8 or cp1252")
    flag("--date-order", "ORDER", "dmy, mdy or ymd")
    flag(
        "--missing-values", "LIST", "more spellings of a missing value, as in n.d.,-999", **listing
    )
    flag("--text", "COLUMNS", "read these as labels", **listing)
    flag.switch("--header", "whether the table starts with the names of its columns", True)
    flag("--names", "LIST", "the names of the columns", **listing)
    flag("--skip-rows", "N", "skip N lines at the top, or those listed as '[14,20]'", values.lines)
    flag.switch("--fill", "end short rows with missing values")
    flag("--sheet", "NAME", "of a workbook")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="fastfit",
        usage="fastfit FILE MODEL [options]",
        description=_DESCRIPTION,
        epilog=_EXAMPLES,
        formatter_class=lambda prog: argparse.RawDescriptionHelpFormatter(prog, 2, 30),
        allow_abbrev=False,  # a later flag could make an abbreviation ambiguous
    )
    parser.set_defaults(changes=())
    parser.add_argument(
        "file", metavar="FILE", help="CSV, text, Excel or Parquet, perhaps gzipped; - is stdin"
    )
    parser.add_argument(
        "model", metavar="MODEL", help="a formula, 'y ~ x + f', or a curve, 'y = a*exp(-b*x)'"
    )
    parser.add_argument("--version", action="version", version=f"fastfit {__version__}")
    for title, add in {
        "rows": _rows,
        "method": _method,
        "formulas": _formulas,
        "curves": _curves,
        "report": _report,
        "other output": _files,
        "reading FILE (all are detected, unless the file is ambiguous)": _reading,
    }.items():
        add(_Section(parser, title))
    return parser


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def flags() -> list[str]:
    return [flag for flag in build_parser()._option_string_actions if flag.startswith("--")]


def _normalised(words: Sequence[str]) -> list[str]:
    """--y_err as --y-err, --start a=1 b=2 as two flags, and -1e3 as a value."""
    found: list[str] = []
    flag = ""
    for at, word in enumerate(words):
        if word == "--":
            return [*found, *words[at:]]
        if re.match(r"--\w", word):
            flag, sign, value = word.partition("=")
            flag = flag.replace("_", "-")
            word = flag + sign + value
        elif found[-1:] == [flag]:
            word = f"{found.pop()}={word}" if re.match(r"-[\d.]", word) else word
        elif flag in _LISTS and values.is_assignment(word):
            word = f"{flag}={word}"
        else:
            flag = ""
        found.append(word)
    return found


def _unexpected(word: str) -> InputError:
    from difflib import get_close_matches

    if not re.match("--?[a-zA-Z]", word):
        return InputError(
            f"{word!r} is one argument too many. Put the model, and any other text with spaces, "
            "in quotes: fastfit data.csv 'y ~ x'."
        )
    flag = word.partition("=")[0]
    near = get_close_matches(flag, flags(), 1, 0.7)
    advice = f"Did you mean {near[0]}?" if near else "See --help."
    return InputError(f"There is no option {flag}. {advice}")


def parse(words: Sequence[str]) -> argparse.Namespace:
    options, rest = build_parser().parse_known_args(_normalised(words))
    if rest:
        raise _unexpected(next((word for word in rest if re.match("--[a-zA-Z]", word)), rest[0]))
    return options


def given(options: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of these flags that were given, as keywords."""
    return {name: value for name in names if (value := getattr(options, name)) is not None}


def refuse(names: Collection[str], why: str) -> None:
    """Raise if there are any of these flags, which would do nothing."""
    if names:
        raise InputError(f"{flag_of(min(names))} {why}")
