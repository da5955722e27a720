"""MkDocs hooks: the README as the home page, and a reference page for each module of api.md."""

import re
import shutil
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent
ROW = re.compile(r"^\| `(rheoexport[\w.]*)` \| (`.*`) \|$", re.MULTILINE)
PUBLIC = {
    module: re.findall(r"`(\w+)`", names)
    for module, names in ROW.findall((ROOT / "docs/api.md").read_text())
}
INTERNAL = (  # members that the package's own parts share
    "!^(_.*|file|graph|to_numbers|to_ufl|derivatives|uncertainty|check_range|digest|label|measured"
    "|domain|kind|is_law|profile|quantity|relative_y|drag|drives|force|free_drift|rigid_speed"
    "|note_closure|with_provenance|yield_graph|whole_graph)$"
)

# mkdocstrings reads the three source folders as they are laid out once installed.
PACKAGE = ROOT / "build/site-source/rheoexport"
shutil.rmtree(PACKAGE, ignore_errors=True)
shutil.copytree(ROOT / "rheoexport", PACKAGE)
for folder in ("training", "adapters"):
    shutil.copytree(ROOT / folder, PACKAGE / folder)


def on_config(config):
    (section,) = (x for x in config.nav if isinstance(x, dict) and "Reference" in x)
    section["Reference"] += [f"reference/{module}.md" for module in PUBLIC]


def on_files(files, config):
    home = re.sub(r"\[([^]]*)\]\((?!docs/|http)[^)]*\)", r"\1", (ROOT / "README.md").read_text())
    files.append(File.generated(config, "index.md", content=home.replace("](docs/", "](")))
    for module, names in PUBLIC.items():
        entries = [
            f'::: {module}.{name}\n    options:\n      filters: ["{INTERNAL}"]' for name in names
        ]
        page = "\n\n".join([f"# {module}", *entries])
        files.append(File.generated(config, f"reference/{module}.md", content=page))
    return files
