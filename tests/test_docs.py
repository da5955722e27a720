"""The snippets of the README and the docs run, page by page, and their links lead somewhere."""

import importlib
import re
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_page(page, cli):
    text, names = page.read_text(), {}
    for target, _, anchor in (
        link.partition("#") for link in re.findall(r"\]\((?!http)(.*?)\)", text)
    ):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
    for language, code in re.findall(r"```(python|sh)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            if "import icepack" in code:
                pytest.importorskip(
                    "icepack", reason="icepack is in no registry: see docs/icepack.md"
                )
            exec(code, names)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            program, *arguments = shlex.split(line, comments=True)
            if program == "rheoexport":
                status, printed = cli(*arguments)
                assert status == 0, printed


def test_the_api_page_lists_the_public_names():
    for module, names in re.findall(
        r"^\| `(rheoexport[\w.]*)` \| (`.*`) \|$", (ROOT / "docs/api.md").read_text(), re.MULTILINE
    ):
        public = set(importlib.import_module(module).__all__) - {"laws", "validate"}
        assert set(re.findall(r"`(\w+)`", names)) - {"validate"} == public
