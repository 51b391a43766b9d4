"""Write docs/api.md from the docstrings.

python tools/api.py
"""

import inspect
import re
import textwrap
from collections.abc import Iterator
from enum import Enum
from importlib import import_module
from pathlib import Path
from typing import Any

import fastfit as ff
from fastfit._results.fit import Fit

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
MODULES = {
    "curves": "ready-curves.md",
    "plots": "plots.md",
    "distributed": "large-data.md",
    "compat": "other-tools.md",
    "compat.dataplot": "from-dataplot.md",
    "compat.sklearn": "from-sklearn.md",
}
CALLS = ("line", "poly", "linear", "glm", "curve", "lattice", "fit", "rolling", "Accumulator")
CALLS += ("prepare", "Prepared", "read_table", "load", "show_config")
RESULTS = ("LinearFit", "GLMFit", "CurveFit", "FormulaFit", "RollingFit", "LatticeFit")
SHARED = "Every fit"
SHARED_NOTE = "What all results have but a lattice's. Fields have the batch's shape in front."
INTRODUCTION = """\
# API reference

Every public name of `import fastfit as ff`. `help(name)` adds its examples and errors. The
[command](command.md) and the [C interface](hot-code.md) have their own pages.
`python tools/api.py` writes this page from the docstrings.
"""


def sections(thing: Any) -> dict[str, str]:
    """The parts of a numpydoc docstring by heading. The opening text is under ""."""
    text = inspect.cleandoc(thing.__doc__ or "")
    parts = ["", *re.split(r"^([A-Z][\w ]*)\n-{3,}\n", text, flags=re.MULTILINE)]
    return {heading: body.strip() for heading, body in zip(parts[::2], parts[1::2], strict=True)}


def entries(section: str) -> list[tuple[str, str, str]]:
    """The names, the type and the description of each entry."""
    found = re.findall(r"^(\S.*?)(?: : (.*))?$((?:\n+ +.*)*)", section, re.MULTILINE)
    return [(names, kind, " ".join(text.split())) for names, kind, text in found]


def members(kind: type) -> dict[str, Any]:
    """The public methods and properties that a class has, or inherits from ours."""
    found = {}
    for base in reversed(kind.__mro__):
        for name, member in vars(base).items() if base.__module__.startswith("fastfit") else ():
            member = member.__func__ if isinstance(member, classmethod) else member
            if name[0] != "_" and (inspect.isfunction(member) or isinstance(member, property)):
                found[name] = member
    return found


def parameters(call: Any) -> list[inspect.Parameter]:
    found = inspect.signature(call).parameters.values()
    return [p.replace(annotation=p.empty) for p in found if p.name not in ("self", "cls")]


def public(module: Any) -> dict[str, Any]:
    found = {name: getattr(module, name) for name in module.__all__ if name[0] != "_"}
    return {name: thing for name, thing in found.items() if not inspect.ismodule(thing)}


def modules() -> dict[str, Any]:
    return {name: import_module(f"fastfit.{name}") for name in MODULES}


def _filled(text: str, first: str = "") -> str:
    text = " ".join(text.replace("``", "`").split())
    # A line that began with one of these marks would start a list or a quotation.
    text = re.sub(r" (?=[-+*>=#]|\d+[.)] )", "\0", text)
    indents: dict[str, Any] = {"initial_indent": first, "subsequent_indent": " " * len(first)}
    filled = textwrap.fill(text, 100, break_long_words=False, break_on_hyphens=False, **indents)
    return filled.replace("\0", " ")


def _listed(section: str, indent: str = "") -> Iterator[str]:
    for names, kind, text in entries(section):
        code = ", ".join(f"`{name}`" for name in names.split(", "))
        yield _filled(code + f" ({kind})" * bool(kind) + f": {text}" * bool(text), f"{indent}- ")


def _call(name: str, thing: Any) -> str:
    """The signature, with what it returns if that is one class."""
    doc = sections(thing)
    if not (inspect.isfunction(thing) or "Parameters" in doc):
        return name
    kinds = [re.split(",? (?:of )?shape", kind)[0] for kind, *_ in entries(doc.get("Returns", ""))]
    returned = f" -> {kinds[0]}" if len(kinds) == 1 and " " not in kinds[0] else ""
    return f"{name}{inspect.Signature(parameters(thing))}{returned}"


def _line(name: str, thing: Any, more: str = "") -> str:
    return _filled(f"**`{_call(name, thing)}`** {_prose(thing)[0]} {more}", "- ")


def _members(title: str, kind: type, owners: dict[Any, str]) -> Iterator[str]:
    """Each is described once, in the first class that has it."""
    found, inherited = members(kind), dict[str, list[str]]()
    for name, member in found.items():
        if owners.setdefault(member, title) != title:
            inherited.setdefault(owners[member], []).append(name)
    for owner, names in inherited.items():
        most = 2 * len(names) > list(owners.values()).count(owner) and len(names) > 8
        which = "The members" if most else ", ".join(f"`{name}`" for name in sorted(names))
        yield _filled(f"{which} of {_link(owner)}.", "- ")
    for name in sorted(found):
        if owners[found[name]] == title:
            yield _line(name, found[name])
            yield from _listed(sections(found[name]).get("Parameters", ""), "  ")


def _link(title: str) -> str:
    return f"[{title}](#{title.lower().replace('.', '').replace(' ', '-')})"


def _prose(thing: Any) -> list[str]:
    return [_filled(paragraph) for paragraph in sections(thing)[""].split("\n\n")]


def _described(title: str, thing: Any, owners: dict[Any, str]) -> list[str]:
    doc, blocks = sections(thing), [f"### {title}"]
    if (call := _call(title, thing)) != title:
        blocks.append(f"```text\n{textwrap.fill(call, 100, subsequent_indent='    ')}\n```")
    lines = [*_listed(doc.get("Parameters", "")), *_listed(doc.get("Attributes", ""))]
    if inspect.isclass(thing) and not issubclass(thing, Enum):
        lines += _members(title, thing, owners)
    return [*blocks, *(_prose(thing) if thing is not Fit else [SHARED_NOTE]), "\n".join(lines)]


def _parts() -> dict[str, dict[str, Any]]:
    top = public(ff)
    parts = {"Calls": {name: top.pop(name) for name in CALLS}}
    parts["Results"] = {SHARED: Fit} | {name: top.pop(name) for name in RESULTS}
    states = [name for name, kind in top.items() if issubclass(kind, Enum | Exception)]
    answers = sorted(top.keys() - states, key=lambda name: (name.removeprefix("GLM"), len(name)))
    lists = {"What results return": answers, "Statuses and errors": states}
    return parts | {part: {name: top[name] for name in names} for part, names in lists.items()}


def _in_brief(module: Any) -> Iterator[str]:
    for name, thing in public(module).items():
        names = sorted(members(thing)) if inspect.isclass(thing) else []
        has = f"It has {', '.join(f'`{name}`' for name in names)}." * bool(names)
        yield _line(name, thing, has)


def page() -> str:
    index, blocks, owners = ["| Part | Names |", "|---|---|"], list[str](), dict[Any, str]()
    for heading, things in _parts().items():
        index.append(f"| {heading} | {', '.join(map(_link, things))} |")
        blocks.append(f"## {heading}")
        for name, thing in things.items():
            blocks += _described(name, thing, owners)
    index.append(f"| Modules | {', '.join(_link(f'fastfit.{name}') for name in MODULES)} |")
    blocks.append("## Modules")
    for name, module in modules().items():
        introduction = f"{_prose(module)[0]} See [its page]({MODULES[name]})."
        blocks += [f"### fastfit.{name}", _filled(introduction), "\n".join(_in_brief(module))]
    return "\n\n".join(filter(None, [INTRODUCTION.strip(), "\n".join(index), *blocks])) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
