"""Past a limit of size or nesting, the refusal is quick and takes little memory."""

import sys
from pathlib import Path

import pytest

from tests.support import python

PAST_THE_LIMITS = """
    import resource, numpy as np, fastfit as ff

    def joined(form, count, sign="+"):
        return sign.join(form.format(j) for j in range(count))

    rows = np.arange(100_000)
    data = {f"v{j}": rows for j in range(900)} | {f"f{j}": rows % 3 > 0 for j in range(99)}
    data |= {"x": rows, "y": rows, "g": rows % 3001, "h": rows % 1999}
    small = {name: values[:50] for name, values in data.items()}
    x = y = small["x"]

    def model(text):
        return lambda: ff.curve(text, x, y)

    def formula(text, data=small, **options):
        return lambda: ff.fit("y ~ " + text, data, **options)

    def lattice(a, b, **options):
        return lambda: ff.lattice("a + b*x", x, y, {"a": range(a), "b": range(b)}, **options)

    calls = [
        (model("a+" * 50_000 + "x"), "100,000"),
        (model("(" * 101 + "a" + ")" * 101), "brackets nested"),
        (model("-" * 9000 + "a"), "1,000 deep"),
        (model("x**" * 9000 + "a"), "1,000 deep"),
        (model("a<" + joined("{}", 8000, "<")), "20,000 operations"),
        (model(joined("a{}*x", 301)), "300"),
        (model("a" * 99_000 + "²"), "unexpected"),
        (model("a" * 99_000 + "(x)"), "unknown function"),
        (formula("x+" * 50_000 + "x"), "100,000"),
        (formula("x+" * 9000 + "x"), "too long a chain"),
        (formula(joined("v{}", 40, "*")), "50,000 terms"),
        (formula("((((x + g)**64)**64)**64)**64"), "50,000 terms"),
        (formula("+".join(["(x + g)**15"] * 900)), "200,000 terms"),
        (formula(joined("v{}", 900, "/")), "200,000 terms"),
        (formula(joined("C(v{})", 200, ":")), "over a trillion GiB"),
        (formula(joined("pol(I(v{} + 99), 4)", 6, "*"), factorial=6), "GiB"),
        (formula("C(x)", data), "99,999 columns"),
        (formula("C(g):C(h)", data), "columns"),
        (formula("C(g, 'sum')", data), "3,001 levels"),
        (formula("x", data, where=joined("g in [{}]", 3000, " or ")), "3,000 comparisons"),
        (formula("x", calculate={f"z{j}": "x" for j in range(101)}), "100"),
        (lattice(10**6, 10**6), "points"),
        (lattice(10**30, 1), "values|points"),
        (lattice(10**5, 10**4, surface=True), "surface"),
    ]
    formula("x*f0")()
    used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + 2**29,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (40, 40))
    import pytest
    for call, reason in calls:
        with pytest.raises(ff.InputError, match=reason) as caught:
            call()
        assert len(str(caught.value)) < 1000
"""


@pytest.mark.skipif(sys.platform != "linux", reason="caps the process's memory")
def test_refusals_under_a_cap_on_memory_and_time():
    # A sanitizer maps terabytes, so that a cap means nothing.
    if "libasan" in Path("/proc/self/maps").read_text():
        pytest.skip("runs under AddressSanitizer")
    outcome = python(PAST_THE_LIMITS, OPENBLAS_NUM_THREADS="1")
    assert outcome.returncode == 0, outcome.stderr
