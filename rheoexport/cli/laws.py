"""The commands that work on a law: validate, inspect, export and import."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import rheoexport
from rheoexport.cli.common import LawName, Output, check_output, pairs, say, table
from rheoexport.errors import InputError

Json = Annotated[bool, Option("--json", help="Print JSON instead of a table.")]
_SUFFIXES = {".c": "c", ".f90": "fortran", ".nc": "netcdf"}


def validate(
    law: LawName,
    against: Annotated[
        str | None, Option(metavar="LAW", help="Compare stress with this law.")
    ] = None,
    tolerance: Annotated[
        float, Option(help="The rms relative stress error that --against allows.")
    ] = 0.05,
    as_json: Json = False,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Save a figure: .png, .pdf or .svg.")
    ] = None,
) -> None:
    """Check a law, by itself and against another."""
    if plot:
        check_output(plot, [law, against])
    report = rheoexport.validate(law, against, tolerance=tolerance)
    if plot:
        report.plot(plot)
    if as_json:
        say(json.dumps(report.to_dict(), indent=2))
    else:
        rows = [(c.name, "pass" if c.passed else "FAIL", c.detail) for c in report.checks]
        table(("Check", "Result", "Measured"), rows)
        if report.glen:
            _show_glen(report.glen, report.law.units["strain_rate"])
        for warning in report.warnings:
            say(warning)
        say(f"{law}: {'passed' if report.passed else 'FAILED'}")
    raise typer.Exit(0 if report.passed else 1)


def _show_glen(glen: dict[str, Any], rate_unit: str) -> None:
    energy, temperature = glen["activation_energy"], glen["reference_temperature"]
    at = f" at {temperature:.5g} K" if temperature else ""
    rows = [
        ("exponent n", f"{glen['n']:.4g}"),
        (
            "activation energy",
            "unknown from one temperature" if energy is None else f"{energy / 1e3:.4g} kJ/mol",
        ),
        ("rate factor A", f"{glen['rate_factor']:.4g} [{glen['rate_factor_unit']}]{at}"),
        ("regularisation", f"{glen['regularisation']:.2g} [{rate_unit}]"),
        ("rms misfit", f"{glen['rms_misfit']:.2%}"),
    ]
    table(("Best-fitting Glen's law", "s = A τⁿ"), rows)
    local = glen["local_exponent"]
    labels = [f"{t:.5g} K" for t in local["temperature"]] or ["n"]
    rows_n = (
        [label, *(f"{n:.3g}" for n in row)] for label, row in zip(labels, local["n"], strict=True)
    )
    table(("Local n at s =", *(f"{s:.1e}" for s in local["strain_rate"])), rows_n)


def inspect(law: LawName, as_json: Json = False) -> None:
    """Show a law's inputs, units, ranges and provenance."""
    from rheoexport.quantities import MEANINGS

    loaded = rheoexport.load(law)
    record = loaded.metadata
    if as_json:
        say(json.dumps(record, indent=2))
        return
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
    provenance = {key: x for key, x in record["provenance"].items() if key != "current"}
    table(
        ("", ""),
        [(key, _words(x)) for key, x in (provenance | facts).items() if x not in (None, [])],
    )


def _words(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {x}" for key, x in value.items() if x is not None)
    if isinstance(value, list):
        return "\n".join(map(str, value))
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def export(
    law: LawName,
    output: Output,
    to: Annotated[
        str | None, Option(help="onnx, c, fortran or netcdf. By default, what the suffix says.")
    ] = None,
    member: Annotated[
        int | None, Option(help="Take out this member of the ensemble, from 0.")
    ] = None,
    prefix: Annotated[str, Option(help="What the names in C and Fortran start with.")] = "flow_law",
) -> None:
    """Write a law as ONNX, C, Fortran or a NetCDF table."""
    check_output(output, [law])
    loaded = rheoexport.load(law)
    if member is not None:
        if not 0 <= member < len(loaded.members):
            raise InputError(
                f"{law} has {len(loaded.members)} members, numbered from 0, so no member {member}."
            )
        loaded = loaded.members[member]
    to = to or _SUFFIXES.get(output.suffix.lower(), "onnx")
    if to == "onnx":
        loaded.save(output)
    else:
        loaded.export(output, to, prefix=prefix)
    say(f"Wrote {output}")


def import_(
    network: Annotated[Path, Argument(help="An ONNX file of a feed-forward network.")],
    output: Output,
    inputs: Annotated[
        list[str], Option("--input", help="Each input column, in order: 'log10(shear_rate) [1/s]'.")
    ],
    gives: Annotated[
        str, Option(help="What the output is: 'log(viscosity) [Pa s]', 'stress [kPa]', 'psi'.")
    ],
    ranges: Annotated[
        list[str],
        Option(
            "--range",
            metavar="NAME=LOW:HIGH",
            help="Where it holds, in the input's unit, before any log.",
        ),
    ],
    thickness: Annotated[
        float | None, Option(help="For sea ice, the thickness in m that it holds for.")
    ] = None,
) -> None:
    """Wrap your own network as a checked law."""
    check_output(output, [network])
    limits = {}
    for name, text in pairs("--range", ranges).items():
        try:
            low, high = map(float, text.split(":"))
        except ValueError:
            raise InputError(
                f"--range {name}={text}: give two numbers, as in {name}=0.01:100."
            ) from None
        limits[name] = low, high
    law = rheoexport.import_network(
        network,
        inputs=inputs,
        output=gives,
        ranges=limits,
        thickness=thickness,
        name=output.stem[:200],
    )
    save_checked(law, output)


def save_checked(law: Any, output: Path) -> None:
    """Write a new law. One that fails its own checks goes beside `output` instead."""
    from rheoexport.mpi import is_root

    report = rheoexport.validate(law)
    for warning in report.warnings:
        say(warning)
    failed = [check for check in report.checks if not check.passed]
    target = output.with_suffix(".failed.onnx") if failed else output
    if is_root():
        law.save(target)
    for check in failed:
        say(f"Error: the law fails the check '{check.name}': {check.detail}.", error=True)
    say(f"Wrote {target}")
    raise typer.Exit(1 if failed else 0)
