"""What ``learn --problem shelf`` reads before the fit, and writes after it."""

import re
from collections.abc import Callable
from pathlib import Path

import rheoexport
from rheoexport.adapters.common.netcdf import write_netcdf
from rheoexport.aliases import Json
from rheoexport.cli.common import check_output, say
from rheoexport.errors import InputError
from rheoexport.law import Law
from rheoexport.mpi import on_first_rank
from rheoexport.training.shelf.fields import fields_of
from rheoexport.training.shelf.maps import draw_maps
from rheoexport.training.shelf.options import ShelfOptions
from rheoexport.training.shelf.outline import read_outline
from rheoexport.training.shelf.problem import Shelf
from rheoexport.training.shelf.products import open_products
from rheoexport.training.shelf.region import read_region
from rheoexport.validation.plot import check_figure

_TABLE_FLAGS = {
    "parameters": "--parameter",
    "blocks": "--block",
    **{
        name: f"--{name}"
        for name in ("convention", "decimal", "separator", "current", "group", "where")
    },
    "errors": "--error",
}


def learn_shelf(
    data: list[Path],
    output: Path,
    reading: Json,
    fit: Callable[..., Law],
    start: str | None,
    outline: Path | None,
    fields: Path | None,
    maps: Path | None,
) -> Law:
    """Fit a law and a softness field, and write the `fields` and the `maps`.

    Args:
        data, output, reading, start, outline, fields, maps: as the command was given them.
        fit: `learn`, with the command's other flags.
    """
    for name, flag in _TABLE_FLAGS.items():
        if reading[name]:
            raise InputError(f"{flag} is for tables, and has no effect on a shelf. Remove it.")
    if reading["kind"] not in (None, "velocity"):
        raise InputError(f"a shelf is learned from velocity. Remove --from {reading['kind']}.")
    fields = fields or output.with_name(f"{output.stem}-fields.nc")
    maps = maps or output.with_name(f"{output.stem}-maps.png")
    check_figure(maps)
    for path in (output, fields, maps):
        check_output(path, [*data, outline])
    if len({path.resolve() for path in (output, fields, maps)}) < 3:
        raise InputError("the law, the fields and the maps each need a file. Name them apart.")
    options = ShelfOptions.of(reading["constants"])
    with open_products(data, reading["columns"], reading["units"]) as products:
        velocity = products["vx"]
        shelf = Shelf(
            read_region(products, options, outline and read_outline(outline, velocity)), options
        )
    for note in shelf.notes:
        say(note)
    first = rheoexport.load(start) if start else shelf.start
    if missing := set(first.parameters) - shelf.parameters.keys():
        raise InputError(
            f"the start {start} needs {' and '.join(sorted(missing))}, which these files lack. Add "
            "a grid of temperature, or leave out --start."
        )
    law = fit(shelf.simulation(), start=first)
    try:
        dataset = fields_of(shelf, law, velocity)
        on_first_rank(lambda: write_netcdf(dataset, fields))
        on_first_rank(lambda: draw_maps(dataset, _title(law), maps))
    except BaseException:
        on_first_rank(lambda: law.save(output))  # the fit is not lost with its fields
        say(f"Wrote {output}")
        raise
    say(f"Wrote {fields} and {maps}")
    say("One snapshot fixes n only if the softness is unrelated to the stress. Look at its map.")
    return law


def _title(law: Law) -> str:
    facts = law.metadata["provenance"]
    low, high = facts["evidence"]["limits"]
    state = "" if facts["converged"] else " The fit did not converge."
    misfit = f"misfit {facts['misfit']:.1%} of the rms speed"
    cautions = "".join(f" {re.split('[.:] ', each)[0].rstrip('.')}." for each in facts["cautions"])
    return f"{law.name}: {misfit}; n from {low:.1f} to {high:.1f}.{state}{cautions}"
