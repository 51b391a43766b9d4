"""The docstrings of the public names, and the reference that is made from them."""

import ast
import dataclasses
import doctest
import inspect
import re
from enum import Enum

import pytest

import fastfit as ff
from tools import api

for extra in "dask", "matplotlib", "sklearn":
    pytest.importorskip(extra)

HEADINGS = ["", "Parameters", "Attributes", "Returns", "Raises", "Warns", "See Also", "Notes"]
HEADINGS += ["Examples"]


def everything():
    """Each public module, name and member, once."""
    found = {}
    for prefix, module in ({"fastfit": ff} | api.modules()).items():
        found[id(module)] = prefix, module
        for name, thing in api.public(module).items():
            found[id(thing)] = f"{prefix}.{name}", thing
            for key, member in api.members(thing).items() if inspect.isclass(thing) else ():
                found.setdefault(id(member), (f"{prefix}.{name}.{key}", member))
    return dict(found.values())


THINGS = everything()


def documented(thing, heading):
    entries = api.entries(api.sections(thing).get(heading, ""))
    return [name.strip("*") for names, *_ in entries for name in names.split(", ")]


def test_the_reference_is_current():
    assert api.PAGE.read_text("utf-8") == api.page(), "Run: python tools/api.py"


def test_the_reference_has_every_public_module():
    packages = {"": ff} | {f"{name}.": module for name, module in api.modules().items()}
    for prefix, package in packages.items():
        for name in package.__all__:
            assert not inspect.ismodule(getattr(package, name)) or prefix + name in api.MODULES


@pytest.mark.parametrize("name", THINGS)
def test_docstring(name):
    thing = THINGS[name]
    doc = api.sections(thing)
    assert doc[""]
    assert list(doc) == [heading for heading in HEADINGS if heading in doc]
    made_by_user = inspect.isclass(thing) and "Parameters" in doc
    if inspect.isfunction(thing) or made_by_user:
        signature = [parameter.name for parameter in api.parameters(thing)]
        assert sorted(documented(thing, "Parameters")) == sorted(signature)
        for names, kind, _ in api.entries(doc.get("Parameters", "")):
            if stated := re.search(r"default ([-\d.e]+|True|False|\"\w+\")$", kind):
                default = inspect.signature(thing).parameters[names.split(", ")[0]].default
                assert default is None or default == ast.literal_eval(stated[1]), names
    if dataclasses.is_dataclass(thing):
        fields = [field.name for field in dataclasses.fields(thing)]
    elif inspect.isclass(thing):
        fields = thing.__members__ if issubclass(thing, Enum) else getattr(thing, "_fields", ())
    else:
        return
    assert {field for field in fields if field[0] != "_"} <= {*documented(thing, "Attributes")}


@pytest.mark.parametrize("name", [name for name in THINGS if ">>>" in (THINGS[name].__doc__ or "")])
def test_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(THINGS[name].__doc__, {}, name, None, 0)
    assert not doctest.DocTestRunner().run(examples).failed
