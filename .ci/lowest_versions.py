"""Print a pip constraint for each lower limit in pyproject.toml, which pins that package to it."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
for requirements in (project["dependencies"], *project["optional-dependencies"].values()):
    for requirement in requirements:
        if limit := re.match(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)", requirement):
            print("==".join(limit.groups()))
