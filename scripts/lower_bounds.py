"""Print each lower bound of a project's dependencies as a pin: lower_bounds.py PYPROJECT."""

import re
import sys
import tomllib
from pathlib import Path


def pins(pyproject: Path) -> list[str]:
    """``NAME==VERSION`` for each ``NAME>=VERSION``, those of the extras included.

    Args:
        pyproject: the project's ``pyproject.toml``.
    """
    project = tomllib.loads(pyproject.read_text())["project"]
    groups = [project["dependencies"], *project["optional-dependencies"].values()]
    bounds = (re.match(r"([\w.-]+)[^;]*>=\s*([\w.]+)", line) for group in groups for line in group)
    return [f"{bound[1]}=={bound[2]}" for bound in bounds if bound]


if __name__ == "__main__":
    print("\n".join(pins(Path(sys.argv[1]))))
