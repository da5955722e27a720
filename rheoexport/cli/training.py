"""The commands that work on data: learn and synthesize."""

import warnings
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

import rheoexport
from rheoexport import training
from rheoexport.aliases import Json
from rheoexport.cli.common import LawName, Output, pairs, say
from rheoexport.cli.laws import save_checked
from rheoexport.cli.reading import (
    Current,
    Epochs,
    Files,
    Outlines,
    Problem,
    check_table_name,
    files_of,
    with_reading_flags,
)
from rheoexport.errors import FindingWarning, InputError
from rheoexport.file_kinds import FIELDS, FIGURE, LAW, SAVED_TABLE
from rheoexport.files import check_outputs

if TYPE_CHECKING:
    from rheoexport.training.data.records import Data

_LONGEST_NAME = 230  # characters, which leaves room for the endings of a checkpoint

Seed = Annotated[int, Option(min=0)]
Controlled = Annotated[
    str | None, Option(help="rate or stress: which was set. The scatter is in the other.")
]
Hold = Annotated[
    list[str] | None,
    Option(metavar="NAME=VALUE", help="Fix a constant of a formula: flow_index=0.5."),
]
Prior = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=MEAN,DEVIATION",
        help="What is known of a constant: n=3.5,0.5. Or a law's file, to continue from it.",
    ),
]


def prior_of(items: list[str] | None) -> dict[str, str] | str:
    """The argument ``prior`` of `learn`, from the `items` of ``--prior``."""
    laws = [x for x in items or () if "=" not in x or Path(x).is_file()]
    if laws and len(items or ()) > 1:
        raise InputError(f"--prior {laws[0]}: a law brings all its constants. Give it alone.")
    return laws[0] if laws else pairs("--prior", items)


def read_tables(files: list[Path], reading: Json, quiet: bool = False) -> tuple[list["Data"], Json]:
    """The tables in some `files`, and the errors that are no part of them.

    Args:
        reading: the flags for reading.
        quiet: whether to leave the reader's notes unprinted.
    """
    from rheoexport.training.data.tables.read import read_all

    spread = reading["errors"].pop("group", None)
    tables = read_all(files, **reading)
    for note in () if quiet else tables[0].notes:
        say(note)
    return tables, {"group": spread} if spread else {}


@with_reading_flags
def learn(
    output: Output,
    reading: Json,
    data: Files = None,
    model: Annotated[
        str,
        Option(
            help="A free fit: convex, mechanisms or free-form. A formula: newtonian, "
            "power-law, glen, "
            "bingham, herschel-bulkley, casson, carreau, carreau-yasuda or cross; for sliding, "
            "weertman, regularised-coulomb, budd or schoof. auto takes the most probable, and "
            "mlp is the paper's network."
        ),
    ] = "auto",
    solver: Annotated[str, Option(help="batched or firedrake.")] = "batched",
    start: Annotated[
        str | None, Option(metavar="LAW", help="Start from this law, such as a stress fit.")
    ] = None,
    seed: Seed = 0,
    ensemble: Annotated[
        int, Option(metavar="K", help="Refit K times on resampled data, as a check on the band.")
    ] = 0,
    jobs: Annotated[
        int | None, Option(help="Processes for the ensemble. By default, one per core.")
    ] = None,
    optimizer: Annotated[str, Option(help="lbfgs or adam.")] = "lbfgs",
    max_evaluations: Annotated[
        int, Option(help="Give up after so many evaluations of the loss.")
    ] = 20_000,
    controlled: Controlled = None,
    hold: Hold = None,
    prior: Prior = None,
    accept_misfit: Annotated[
        bool, Option("--accept-misfit", help="Keep a law that grossly does not fit, or turns away.")
    ] = False,
    plot: Annotated[
        Path | None,
        Option(metavar="FILE", help="Draw the data, fit, band and residuals; or a shelf's maps."),
    ] = None,
    outline: Outlines = None,
    fields: Annotated[
        Path | None, Option(metavar="OUT.nc", help="A shelf's fields. By default, beside the law.")
    ] = None,
    epoch: Epochs = None,
    draws: Annotated[
        int | None,
        Option(min=0, metavar="N", help="Draws of a shelf's fields to save. By default, 8."),
    ] = None,
) -> None:
    """Learn a law from any mix of stresses and velocities. Rerun an interrupted fit to resume."""
    from rheoexport.format.metadata import MAX_NAME

    data, known = files_of(data, reading, epoch, outline), prior_of(prior)
    checkpoint = output.parent / f"{output.name[:_LONGEST_NAME]}.checkpoint"
    check_outputs(
        [(output, LAW), (plot, FIGURE), (fields, FIELDS), (checkpoint, None)],
        [*data, reading["current"], start, known if isinstance(known, str) else None],
    )
    fit = partial(
        training.learn,
        model=model,
        solver=solver,
        seed=seed,
        ensemble=ensemble,
        jobs=jobs,
        optimizer=optimizer,
        max_evaluations=max_evaluations,
        name=output.stem[:MAX_NAME],
        checkpoint=checkpoint,
        controlled=controlled,
        accept_misfit=accept_misfit,
        hold=pairs("--hold", hold),
        prior=known,
    )
    if checkpoint.exists():
        say(f"Found {checkpoint}; resuming if it is from the same data and settings.")
    warnings.simplefilter("ignore", FindingWarning)  # these are printed from the law's file
    try:
        if reading["problem"] == "shelf":
            from rheoexport.cli.shelf import ShelfInputs, learn_shelf

            inputs = ShelfInputs(data, epoch or [], outline or [], reading)
            law = learn_shelf(inputs, output, fit, start, fields, plot, draws)
        elif fields or draws is not None:
            raise InputError("--fields and --draws are for a shelf. Add --problem shelf.")
        else:
            tables, errors = read_tables(data, reading)
            law = fit(tables, start=start, plot=plot, errors=errors)
    except KeyboardInterrupt:
        kept = f" from the best state so far, in {checkpoint}" * checkpoint.exists()
        say(f"Interrupted. Run the same command to resume{kept}.", error=True)
        raise typer.Exit(130) from None
    if checkpoint.exists() and not law.metadata["provenance"]["converged"]:
        say(f"Kept {checkpoint}, from which the same command goes on.")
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
        Option(
            "--set",
            metavar="NAME=VALUES",
            help="A constant, or the values of a forcing or parameter: slope=0.01,0.05.",
        ),
    ] = None,
    current: Current = None,
    seed: Seed = 0,
) -> None:
    """Make a table of noisy data from a law. By default the cases are the paper's."""
    check_table_name(output)
    check_outputs([(output, SAVED_TABLE)], [law, current])
    loaded, make = rheoexport.load(law), training.synthesize
    _ = training.read_data  # names the extra to install, if it is missing
    from rheoexport.training.data.tables.setup import setup

    name = problem or ("slab" if loaded.thickness is None else "ocean-shear")
    flow, cases, notes = setup(loaded, name, pairs("--set", constants), current)
    data = make(loaded, flow, kind=kind, cases=cases, points=points, noise=noise, seed=seed)
    for note in (*notes, *data.notes):
        say(note)
    data.save(output)
