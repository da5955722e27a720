"""What would be fitted: each shelf's data in each epoch, and its mesh. It needs no Firedrake."""

import itertools
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rheoexport.errors import InputError
from rheoexport.training.shelf.meshing import Triangles, triangulate
from rheoexport.training.shelf.options import GAPS, NO_FRONT, ShelfOptions
from rheoexport.training.shelf.outline import read_outline
from rheoexport.training.shelf.products import Product, open_products
from rheoexport.training.shelf.projections import common_projection, note_on_scale
from rheoexport.training.shelf.region import Region, common_region, notes_on, read_region
from rheoexport.training.shelf.times import at_times

_OVERLAP = 0.02  # of a shelf's area: two outlines that share an edge may overlap by this much


@dataclass(frozen=True)
class Survey:
    """One shelf. Its `name` is that of its outline, or empty if it is the only one.

    `velocity` is the first epoch's, on whose grid and in whose projection the fields are written.
    """

    name: str
    epochs: list[Region]
    triangles: Triangles
    velocity: Product

    @property
    def notes(self) -> list[str]:
        made, (least, most) = self.triangles, np.quantile(self.triangles.sides, [0.01, 0.99]) / 1e3
        meshed = (
            f"Meshed {made.polygon.area / 1e6:.0f} km² with {len(made.triangles)} cells of "
            f"{least:.2g} to {most:.2g} km, and {made.front_length / 1e3:.0f} km of calving front."
        )
        notes = [*dict.fromkeys(note for each in self.epochs for note in each.notes), meshed]
        return [f"{self.name}: {note}" if self.name else note for note in notes]


def survey(
    epochs: Sequence[Sequence[Path]],
    outlines: Sequence[Path],
    options: ShelfOptions,
    names: Mapping[str, str],
    units: Mapping[str, str],
) -> tuple[list[Survey], list[str]]:
    """A shelf for each outline, or else the largest one; and notes on what was read.

    Args:
        epochs: the files of each.
        names, units: for some quantities, the variable and the unit that the user says.
    """
    with ExitStack() as stack:
        opened = [stack.enter_context(open_products(paths, names, units)) for paths in epochs]
        products = at_times(opened, options.time)
        _check_epochs(products)
        notes = [
            f"Epoch {number}: {note}" if len(products) > 1 else note
            for number, each in enumerate(products, 1)
            for note in notes_on(each, options)
        ]
        surveys, velocity = [], products[0]["vx"]
        projection = common_projection(products)
        shapes = [read_outline(outline, projection) for outline in outlines]
        for shape, name in zip(shapes or [None], _names(outlines), strict=True):
            regions = [read_region(each, options, shape) for each in products]
            triangles = triangulate(common_region(regions), regions, options.spacing)
            regions[0].notes.extend(note_on_scale(projection, triangles.vertices))
            surveys.append(Survey(name, regions, triangles, velocity))
    for a, b in itertools.combinations(surveys, 2):
        one, other = a.triangles.polygon, b.triangles.polygon
        if one.intersection(other).area > _OVERLAP * min(one.area, other.area):
            raise InputError(
                f"the outlines {a.name} and {b.name} hold the same ice, which would count twice. "
                "Draw them apart, or give one outline around both."
            )
    for each in surveys:
        _check_front(each.triangles, products[0], options)
    return surveys, notes + [note for each in surveys for note in each.notes]


def _check_front(made: Triangles, products: Mapping[str, Product], options: ShelfOptions) -> None:
    """Only the pressure at a front sets the size of the stress, so one that is missed biases n."""
    if not made.at_front.any() and options.front != NO_FRONT:
        gaps = f" If its gaps are ocean, give --set front={GAPS}." * (options.front != GAPS)
        raise InputError(
            f"by {products.get('mask', products['thickness'])}, no edge of this shelf faces the "
            f"ocean, so it has no calving front.{gaps} If the region is meant to stop short of the "
            f"front, give --set front={NO_FRONT}: all edges then have the observed velocity."
        )


def _names(outlines: Sequence[Path]) -> list[str]:
    stems = [path.stem for path in outlines]
    if len(stems) < 2:
        return [""]
    return stems if len(set(stems)) == len(stems) else [f"{x} {k}" for k, x in enumerate(stems, 1)]


def _check_epochs(epochs: Sequence[Mapping[str, Product]]) -> None:
    for (i, a), (j, b) in itertools.combinations(enumerate(epochs, 1), 2):
        if ("temperature" in a) != ("temperature" in b):
            raise InputError(
                f"of the epochs {i} and {j}, only one has a temperature. Give it in both, or give "
                "its file outside --epoch, so that they share it."
            )
        if (a["vx"].path.resolve(), a["vx"].time) == (b["vx"].path.resolve(), b["vx"].time):
            raise InputError(
                f"the epochs {i} and {j} both have {a['vx']}, which would count twice. Give each "
                "epoch its own velocity."
            )
