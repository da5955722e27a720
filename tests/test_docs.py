"""The snippets of the README and the docs run, page by page, and their links lead somewhere."""

import importlib
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda x: f"{x.parent.name}/{x.stem}")


def links(page):
    """Each one's file, and its anchor."""
    parts = (link.partition("#") for link in re.findall(r"\]\((?!http)(.*?)\)", page.read_text()))
    return [(page.parent / target if target else page, anchor) for target, _, anchor in parts]


@each_page
def test_links(page):
    for linked, anchor in links(page):
        assert linked.exists(), linked
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def run_command(line, cli):
    program, *arguments = shlex.split(line, comments=True)
    if program == "rheoexport":
        status, printed = cli(*arguments)
    elif program == "python":
        if "channel.py" in arguments and not shutil.which("simpleFoam"):
            pytest.skip("OpenFOAM is absent: run make test-openfoam")
        run = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
        status, printed = run.returncode, run.stdout + run.stderr
    else:
        return ""
    assert status == 0, printed
    return printed


def words(text):
    """Without its numbers, which vary a little between processors, and its spacing."""
    return " ".join(re.sub(r"\d[\d.]*(e[-+]\d+)?", "#", text).split())


@each_page
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_snippets(page, cli, capsys):
    """A `text` block shows what the block before it printed, with ... for what is left out."""
    for linked, _ in links(page):
        if linked.suffix in (".csv", ".txt", ".py"):
            shutil.copy(linked, ".")
    names, printed = {}, ""
    for language, code in re.findall(r"```(\w+)\n(.*?)```", page.read_text(), re.DOTALL):
        if language == "python":
            if "import icepack" in code:
                pytest.importorskip(
                    "icepack", reason="icepack is in no registry: see docs/icepack.md"
                )
            exec(code, names)
            printed = capsys.readouterr().out
        elif language == "sh":
            lines = code.replace("\\\n", " ").splitlines()
            printed = "".join(run_command(line, cli) for line in lines)
        elif language == "text":
            for line in code.splitlines():
                assert words(line.removesuffix("...")) in words(printed), printed


def test_the_api_page_lists_the_public_names():
    for module, names in re.findall(
        r"^\| `(rheoexport[\w.]*)` \| (`.*`) \|$", (ROOT / "docs/api.md").read_text(), re.MULTILINE
    ):
        public = set(importlib.import_module(module).__all__) - {"laws", "sliding", "validate"}
        assert set(re.findall(r"`(\w+)`", names)) - {"validate"} == public
