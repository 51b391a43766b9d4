"""Imports flow one way between packages. Those inside functions count, and those for types not."""

import ast
from pathlib import Path

import fastfit as ff

PACKAGE = Path(ff.__file__).parent

# Each may import only those before it.
ORDER = """_status _cached _optional _kernels _config _data _tables _expression _losses _solvers
    _starts _smooth _formula _results _report _plots _models _saved _distributed capi curves plots
    __init__ distributed compat _cli __main__"""
LAYERS = ORDER.split()
# The exceptions, which must be inside a function: who, and what it may import.
BACK_REFERENCES = [
    ("_results", "_report"),  # repr, summary and to_frame
    ("_results.drawing", "_plots"),  # plot and to_html
    ("_results.batch", "_saved.fits"),  # save and compact
    ("_solvers.curve_solution", "_results.curve"),  # the class that wraps it
    ("_results.additive_solution", "_models.additive"),  # the refits that test a smooth
]
SHARED = "_report.tables"  # cells and labels, which results also use in their messages


def imports(node, lazy=False):
    """Each name that is imported from the package, and whether that waits for a call."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return
    if isinstance(node, ast.Import | ast.ImportFrom):
        assert not getattr(node, "level", 0), "imports are absolute"
        for alias in node.names:
            name = f"{node.module}.{alias.name}" if isinstance(node, ast.ImportFrom) else alias.name
            first, *rest = name.split(".")
            if first == "fastfit":
                yield ".".join(rest) if rest and rest[0] in LAYERS else "__init__", lazy
    for child in ast.iter_child_nodes(node):
        yield from imports(child, lazy or isinstance(node, ast.FunctionDef))


def within(name, home):
    return f"{name}.".startswith(f"{home}.")


def layer(name):
    return LAYERS.index(name.partition(".")[0])


def test_imports_flow_one_way():
    wrong, used = [], set()
    for path in PACKAGE.rglob("*.py"):
        module = ".".join(path.relative_to(PACKAGE).with_suffix("").parts)
        for name, lazy in imports(ast.parse(path.read_text(encoding="utf-8"))):
            allowed = {(a, b) for a, b in BACK_REFERENCES if within(module, a) and within(name, b)}
            used |= allowed
            excused = allowed and (lazy or within(name, SHARED))
            if module == SHARED or (layer(name) > layer(module) and not excused):
                wrong.append(f"{module} imports {name}")
    assert not wrong
    assert used == set(BACK_REFERENCES)
