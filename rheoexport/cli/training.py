"""The commands that work on data: learn and synthesize."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import rheoexport
from rheoexport import training
from rheoexport.cli.common import LawName, Output, check_output, pairs, say
from rheoexport.cli.laws import save_checked
from rheoexport.errors import InputError

Problem = Annotated[str | None, Option(help="slab or ocean-shear.")]
Current = Annotated[
    Path | None, Option(metavar="FILE", help="The ocean current's shape: a table of y and current.")
]
Seed = Annotated[int, Option(min=0)]


def _many(flag: str, metavar: str, text: str) -> Any:
    return Option(flag, metavar=metavar, help=text)


def learn(
    data: Annotated[list[Path], Argument(help="CSV, TSV, xlsx, xls or NetCDF files.")],
    output: Output,
    kind: Annotated[
        str | None, Option("--from", help="stress or velocity. By default, what the columns allow.")
    ] = None,
    problem: Problem = None,
    model: Annotated[str, Option(help="convex, or the paper's mlp.")] = "convex",
    solver: Annotated[str, Option(help="batched or firedrake.")] = "batched",
    parameter: Annotated[
        list[str] | None,
        _many("--parameter", "NAME", "A parameter besides temperature and concentration."),
    ] = None,
    constants: Annotated[
        list[str] | None,
        _many("--set", "NAME=VALUE", "A problem's constant, or a value that a file lacks."),
    ] = None,
    unit: Annotated[
        list[str] | None, _many("--unit", "NAME=UNIT", "A unit that a file lacks.")
    ] = None,
    column: Annotated[
        list[str] | None,
        _many("--column", "NAME=HEADER", "A column by header or number, or @file or @block."),
    ] = None,
    block: Annotated[
        list[str] | None,
        _many("--block", "TEXT", "Use only the blocks or sheets with this in their name."),
    ] = None,
    convention: Annotated[
        str | None, Option(help="uniaxial or octahedral, for creep tests.")
    ] = None,
    decimal: Annotated[
        str | None, Option(help="comma or point, where a file leaves it open.")
    ] = None,
    current: Current = None,
    start: Annotated[
        str | None, Option(metavar="LAW", help="Start from this law, such as a stress fit.")
    ] = None,
    seed: Seed = 0,
    ensemble: Annotated[
        int, Option(metavar="K", help="Refit K times on resampled data, for a 95 % band.")
    ] = 0,
    jobs: Annotated[
        int | None, Option(help="Processes for the ensemble. By default, one per core.")
    ] = None,
    optimizer: Annotated[str, Option(help="lbfgs or adam.")] = "lbfgs",
    max_evaluations: Annotated[
        int, Option(help="Give up after so many evaluations of the loss.")
    ] = 20_000,
) -> None:
    """Learn a law from stress or velocity data. Rerun an interrupted fit to resume it."""
    check_output(output, [*data, current])
    fit = training.learn
    table = training.read_data(
        data,
        kind=kind,
        problem=problem,
        parameters=parameter or (),
        columns=pairs("--column", column),
        units=pairs("--unit", unit),
        constants=pairs("--set", constants),
        convention=convention,
        blocks=block or (),
        decimal=decimal,
        current=current,
    )
    for note in table.notes:
        say(note)
    checkpoint = output.with_name(f"{output.name}.checkpoint")
    if checkpoint.exists():
        say(f"Found {checkpoint}; resuming if it is from the same data and settings.")
    try:
        law = fit(
            table,
            model=model,
            solver=solver,
            start=start,
            seed=seed,
            ensemble=ensemble,
            jobs=jobs,
            optimizer=optimizer,
            max_evaluations=max_evaluations,
            name=output.stem[:180],
            checkpoint=checkpoint,
        )
    except KeyboardInterrupt:
        say("Interrupted. Run the same command to resume from the best state so far.", error=True)
        raise typer.Exit(130) from None
    facts = law.metadata["provenance"]
    unit_of = "dimensionless" if law.dimensionless else f"stress in {law.units['stress']}"
    say(
        f"Fitted {facts['rows']} rows of {facts['loss']} data ({unit_of}) to {facts['misfit']:.2%} "
        f"rms, with {facts['weights']} weights. Parameters: {', '.join(law.parameters) or 'none'}."
    )
    save_checked(law, output)


def synthesize(
    law: LawName,
    output: Output,
    kind: Annotated[str, Option("--kind", help="velocity or stress.")] = "velocity",
    problem: Problem = None,
    noise: Annotated[
        float, Option(help="Relative to each stress, or to each case's largest speed.")
    ] = 0.0,
    points: Annotated[int, Option(min=1, max=100_000, help="Rows per case.")] = 10,
    constants: Annotated[
        list[str] | None,
        _many(
            "--set",
            "NAME=VALUES",
            "A constant, or the values of a forcing or parameter: slope=0.01,0.05.",
        ),
    ] = None,
    current: Current = None,
    seed: Seed = 0,
) -> None:
    """Make a table of noisy data from a law. By default the cases are the paper's."""
    check_output(output, [law, current])
    loaded, make = rheoexport.load(law), training.synthesize
    _ = training.read_data  # names the extra to install, if it is missing
    from rheoexport.training.data.tables.setup import setup

    name = problem or ("slab" if loaded.thickness is None else "ocean-shear")
    flow, cases, notes = setup(loaded, name, pairs("--set", constants), current)
    if output.suffix.lower() in (".xlsx", ".xls", ".nc", ".onnx"):
        raise InputError(f"{output}: the table is written as CSV. Name it .csv.")
    data = make(loaded, flow, kind=kind, cases=cases, points=points, noise=noise, seed=seed)
    data.save(output)
    for note in (*notes, *data.notes):
        say(note)
    say(f"Wrote {len(data)} rows to {output}")
