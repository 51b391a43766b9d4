"""Print what fastfit needs to be built and run, and what the extras that are named need."""

import sys
import tomllib
from pathlib import Path

if __name__ == "__main__":
    settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())
    project = settings["project"]
    extras = [line for name in sys.argv[1:] for line in project["optional-dependencies"][name]]
    print(*settings["build-system"]["requires"], *project["dependencies"], *extras, sep="\n")
