"""The command that shows what a law is."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import rheoexport
from rheoexport.cli.common import AsJson, LawName, check_output, say, table

if TYPE_CHECKING:
    from rheoexport.format.mechanisms import Constant
    from rheoexport.law import Law

_SHOWN_APART = ("current", "verdict", "cautions", "uncertainty_sha256", "equation", "mechanisms")


def inspect(
    law: LawName,
    as_json: AsJson = False,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw which creep mechanism rules where.")
    ] = None,
) -> None:
    """Show a law's equation, inputs, units, ranges and provenance."""
    from rheoexport.format.findings import findings_of
    from rheoexport.quantities import MEANINGS
    from rheoexport.validation.trust import warnings_on

    loaded = rheoexport.load(law)
    if plot:
        from rheoexport.validation.mechanism_map import plot_mechanisms

        check_output(plot, [law])
        plot_mechanisms(loaded, plot)
    record = loaded.metadata
    if as_json:
        say(json.dumps(record, indent=2))
        return
    _show_equation(loaded)
    _show_mechanisms(loaded)
    ranges = {
        name: f"trained from {low:.6g} to {high:.6g}" for name, (low, high) in loaded.ranges.items()
    }
    outputs = {name: text for name, text in MEANINGS.items() if name not in ranges}
    table(
        ("Input or output", "Unit", ""),
        [(n, loaded.units[n], text) for n, text in (ranges | outputs).items()],
    )
    error = record["potential_error"]
    facts = {
        "name": loaded.name,
        "format version": record["format_version"],
        "potential": "closed form" if error is None else f"fitted; gives the stress to {error:.1e}",
        "ice thickness": loaded.thickness and f"{loaded.thickness:g} m",
        "ensemble members": record["members"] or None,
    }
    provenance = {key: x for key, x in record["provenance"].items() if key not in _SHOWN_APART}
    if (verdict := findings_of(loaded.file.metadata).verdict) and verdict.fits:
        facts["verdict"] = f"it fits its data, with a scatter of {verdict.scatter:.2%}"
    table(
        ("", ""),
        [(key, _words(x)) for key, x in (provenance | facts).items() if x not in (None, [], {})],
    )
    for warning in warnings_on(loaded):
        say(warning)


def _words(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {x}" for key, x in value.items() if x is not None)
    if isinstance(value, list):
        return ("\n" if isinstance(value[0], str) else ", ").join(map(str, value))
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _show_equation(law: "Law") -> None:
    provenance = law.file.metadata.provenance
    if not isinstance(lines := provenance.get("equation"), list):
        return
    say("Over its range the law is as follows, for the strain rate s and the stress tau.")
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
        table(("Mechanism", "Constant", "Value", "95 % limits"), rows)


def _numbers(name: str, constant: "Constant") -> tuple[str, str]:
    scale, form, unit = (1e3, ".1f", " kJ/mol") if name.endswith("energy") else (1, ".3f", "")
    value, low, high = (
        f"{x / scale:z{form}}" for x in (constant.value, constant.low, constant.high)
    )
    return value + unit, f"{low} to {high}"
