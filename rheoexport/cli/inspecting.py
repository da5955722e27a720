"""The command that shows what a law is."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import rheoexport
from rheoexport.cli.common import AsJson, LawName, say, table
from rheoexport.cli.summary import summarise
from rheoexport.file_kinds import FIGURE
from rheoexport.files import check_outputs

if TYPE_CHECKING:
    from rheoexport.format.mechanisms import Constant
    from rheoexport.law import Law

_SOURCE = ("problem", "constants", "unknowns", "solves", "seed", "versions")  # --json has the rest


def inspect(
    law: LawName,
    as_json: AsJson = False,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw which creep mechanism rules where.")
    ] = None,
) -> None:
    """Show what a law is, where it holds, how far to trust it, and its equation."""
    from rheoexport.validation.glen import fit_glen

    loaded = rheoexport.load(law)
    if plot:
        from rheoexport.validation.mechanism_map import plot_mechanisms

        check_outputs([(plot, FIGURE)], [law])
        plot_mechanisms(loaded, plot)
    record = loaded.metadata
    if as_json:
        say(json.dumps(record, indent=2))
        return
    gives = f"gives stress in {loaded.units['stress']} and viscosity in {loaded.units['viscosity']}"
    say(f"The law {loaded.name!r} {'is dimensionless' if loaded.dimensionless else gives}.")
    summarise(loaded, fit_glen(loaded, None, {}) if "misfit" in record["provenance"] else None)
    say("")
    _show_equation(loaded)
    _show_mechanisms(loaded)
    _show_source(loaded)


def _show_source(law: "Law") -> None:
    record = law.metadata
    provenance, error = record["provenance"], record["potential_error"]
    facts = {key: provenance.get(key) for key in ("notes", *_SOURCE)} | {
        "potential": error and f"approximate; gives the stress to {error:.1e}",
        "ice thickness": law.thickness and f"{law.thickness:g} m",
        "ensemble members": record["members"] or None,
    }
    say("Where it came from (--json gives the whole record):")
    table(("", ""), [(key, _words(x)) for key, x in facts.items() if x not in (None, [], {})])


def _words(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {_words(x)}" for key, x in value.items() if x is not None)
    if isinstance(value, list):
        return ("\n" if value and isinstance(value[0], str) else ", ").join(map(str, value))
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _show_equation(law: "Law") -> None:
    provenance = law.file.metadata.provenance
    if not isinstance(lines := provenance.get("equation"), list):
        return
    say("Its equation, for the stress tau and the strain rate s (half the shear rate du/dy):")
    if scales := provenance.get("scales"):
        say(f"Each is over its scale here: {_words(scales)}.")
    say("\n" + "".join(f"  {line}\n" for line in lines))


def _show_mechanisms(law: "Law") -> None:
    from rheoexport.format.mechanisms import mechanisms_of

    found, rows = mechanisms_of(law.file.metadata), []
    for k, mechanism in enumerate(found.each if found else (), 1):
        labels = [f"s{k}, the fastest in {mechanism.rules:.0%} of the data", f"the limit on s{k}"]
        for label, process in zip(labels, mechanism.processes, strict=False):
            for i, (name, constant) in enumerate(process.constants.items()):
                rows.append((label * (i == 0), name.replace("_", " "), *_numbers(name, constant)))
    if rows:
        table(("Mechanism", "Constant", "Value", "95 % interval"), rows)


def _numbers(name: str, constant: "Constant") -> tuple[str, str]:
    scale, form, unit = (1e3, ".1f", " kJ/mol") if name.endswith("energy") else (1, ".3f", "")
    value, low, high = (
        f"{x / scale:z{form}}" for x in (constant.value, constant.low, constant.high)
    )
    return value + unit, f"{low} to {high}"
