import base64
import sys
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import fastfit as ff
from tests.pictures import collisions, dots, drawn_texts
from tests.support import X6, Y6, python

LINE, LINES = ff.line(X6, Y6), ff.line(X6, [Y6, -Y6])
LATTICE = ff.lattice("a*x", X6, Y6, {"a": [1, 2]})


def test_it_draws_on_the_callers_axes():
    figure = Figure()
    left, right = figure.subplots(1, 2)
    place = right.get_position().padded(1e-9)
    assert LINE.plot(ax=left) is LINE.plot("four", ax=right) is figure
    assert dots(left) and dots(right) and left.get_legend()
    assert len(figure.axes) == 5
    for ax in figure.axes[1:]:
        assert place.contains(*ax.get_position().min) and place.contains(*ax.get_position().max)
    axes = Figure().subplots(2, 2)
    assert LINE.plot("diagnostics", ax=axes).axes == list(axes.flat)
    assert all(map(dots, axes.flat))


@pytest.mark.parametrize(
    ("fit", "kind", "options", "message"),
    [
        (LINE, "pie", {}, "not a kind of plot.*'fit', 'residuals'"),
        (LINE, "worst", {}, "is of a batch"),
        (LINE, "smooths", {}, "sspline or loess"),
        (LINES, "normal", {}, r"fit\[0\].*choose from 'fit', 'estimates', 'status', 'worst'"),
        (LINES, "maps", {}, "two axes"),
        (LINES[:0], None, {}, "empty"),
        (LATTICE, "surface", {}, "surface=True"),
        (LATTICE, "leverage", {}, "a lattice has none"),
        (LATTICE, "fit", {"bands": "mean"}, "no standard errors"),
        (LINE, "four", {"level": 0.9}, "no use for level="),
        (LINE, "fit", {"level": 95}, "between 0 and 1"),
        (LINE, "fit", {"level": 0.9, "bands": False}, "has none"),
        (LINE, "fit", {"bands": "wide"}, "'mean', 'observation' or False"),
        (LINE, "fit", {"x": "z"}, "model's variables: 'x'"),
        (LINE, "estimates", {"terms": "z"}, "Choose from 'Intercept', 'x'"),
        (LINE, "normal", {"worst": -1}, "Give a count"),
        (LINE, "fit", {"ax": Figure()}, "must be Matplotlib axes"),
        (LINE, "four", {"ax": Figure().subplots(2)}, "4 panels"),
        (ff.line(X6, Y6, power=1), "fit", {"bands": "observation"}, "least squares"),
        (ff.linear(np.c_[X6, X6**2], Y6), "fit", {"level": 0.9}, "variables in x="),
    ],
)
def test_a_wrong_call_says_what_to_do(fit, kind, options, message):
    with pytest.raises(ff.InputError, match=message):
        fit.plot(kind, **options)


def test_changed_data_are_not_drawn_under_the_old_fit():
    x = np.arange(1e5)
    fit = ff.line(x, y := np.sqrt(x))
    assert fit.fitted.size
    y[0] = 7
    with pytest.raises(ff.InputError, match="have changed"):
        fit.plot()


def test_nor_is_a_changed_column_behind_a_transformation():
    x = np.arange(1, 1e5)
    fit = ff.fit("y ~ log(x)", {"x": x, "y": np.sqrt(x)})
    x[0] = 7
    with pytest.raises(ff.InputError, match=r"behind log\(x\) have changed"):
        fit.plot()


def test_a_fit_without_rows_shows_its_estimates():
    for fit in (LINE.compact(), LINES.compact()):
        assert fit.plot().axes[0].lines[0].get_xdata()[0] == fit.coef.flat[0]
        with pytest.raises(ff.InputError, match="has no rows"):
            fit.plot("fit")


def test_without_matplotlib_the_error_names_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    for call in (LINE.plot, LINE.to_html, lambda: ff.plots.compare([LINE])):
        with pytest.raises(ImportError, match="pip install matplotlib"):
            call()
    assert "<table>" in LINE.to_html(plots=False)


def test_pyplot_has_the_figure_only_if_it_has_windows():
    code = """
        import sys, fastfit as ff
        fit = ff.line([1, 2, 3], [1, 3, 2])
        print(fit.plot("lag")._repr_png_()[1:4], "matplotlib.pyplot" in sys.modules)
        from matplotlib import backends, pyplot
        fit.plot("lag")
        print(pyplot.get_fignums())
        backends.backend_registry.resolve_backend = lambda name: ("agg", "tk")
        print(fit.plot("lag") is pyplot.gcf())
    """
    assert python(code, MPLBACKEND="agg").stdout.split() == ["b'PNG'", "False", "[]", "True"]


def test_names_are_never_mathtext():
    bad = r"$\nosuch{$"  # drawing it as mathtext raises
    data = pd.DataFrame({f"y{bad}": Y6, f"x{bad}": X6, f"f{bad}": [f"_{bad}", "$a$"] * 3})
    fit = ff.fit(f"`y{bad}` ~ `x{bad}` + `f{bad}`", data.set_axis([f"{i}{bad}" for i in range(6)]))
    figure = Figure()
    kinds = [("fit", {}), ("residuals", {"x": f"f{bad}"}), ("estimates", {})]
    for ax, (kind, options) in zip(figure.subplots(3), kinds, strict=True):
        fit.plot(kind, ax=ax, **options)
    texts = [text for text in drawn_texts(figure) if "$" in text.get_text()]
    assert {f"y{bad}", f"x{bad}", f"f{bad}", f"_{bad}", "$a$"} <= {t.get_text() for t in texts}
    assert not any(text.get_parse_math() for text in texts)


def test_letters_that_the_usual_font_lacks_come_from_another():
    name = "\N{MATHEMATICAL SCRIPT CAPITAL A}"  # Matplotlib warns of a missing glyph
    figure = ff.line(pd.Series(X6, name=name), Y6).plot()
    assert name in {text.get_text() for text in drawn_texts(figure)}


@pytest.mark.parametrize("kind", ["fit", "leverage"])
def test_long_names_and_many_levels_do_not_collide(rng, kind):
    name = "the concentration in the second sample, as the laboratory reported it (mg per litre)"
    labels = [f"{i} {name}" for i in range(120)]
    data = pd.DataFrame({name: rng.normal(size=120) * 1e5, "f": labels[:60] * 2}, index=labels)
    assert not collisions(ff.fit(f"`{name}` ~ f", data).plot(kind))


class Tags(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.text += text


def test_the_page_is_one_file_in_which_names_stay_text(tmp_path):
    name = "</title><script>é</script>"
    fit = ff.fit(f"y ~ `{name}`", {"y": Y6, name: X6})
    text = fit.to_html(tmp_path / "report.html")
    page = Tags(text)
    assert (tmp_path / "report.html").read_text("utf-8") == text
    assert name in page.text
    assert not {"script", "link", "a"} & {tag for tag, _ in page.tags}
    sources = [found["src"].partition(",") for _, found in page.tags if "src" in found]
    assert [kind for kind, _, _ in sources] == ["data:image/png;base64"] * 3
    assert all(base64.b64decode(data).startswith(b"\x89PNG") for _, _, data in sources)


def test_the_page_takes_another_summary():
    assert "Correlations" in LINE.to_html(plots=False, summary=LINE.summary("correlations"))
    assert "<img" not in LINES[:0].to_html()
    for wrong in ({"plots": 1}, {"plots": ["maps"]}, {"summary": "all"}, {"path": True}):
        with pytest.raises(ff.InputError):
            LINE.to_html(**wrong)
