"""Where the ice floats and where the ocean is, from the masks of the public products."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rheoexport.training.shelf.products import Box, Grid, Product

OCEAN, GROUNDED, FLOATING = 0, 2, 3
"""As in BedMachine, whose 1 is rock and 4 a lake. Bedmap3 has 3 for floating ice too."""


def mask_of(products: Mapping[str, Product], box: Box, most_pixels: int, by_gaps: bool) -> Grid:
    """In those codes, and NaN where nothing is known.

    Args:
        by_gaps: whether every gap in the mask, or with no mask in the thickness, is ocean.
    """

    def read(quantity: str) -> Grid:
        return products[quantity].within(box, most_pixels).read()

    if "mask" in products:
        grid, meanings = read("mask"), _meanings(products["mask"])
        values = grid.values
        if meanings:
            values = np.select([values == x for x in meanings], [*meanings.values()], GROUNDED)
        # Bedmap3 has no code for the ocean, which is its fill value.
        has_ocean = OCEAN in meanings.values() if meanings else (grid.values == OCEAN).any()
        gap = OCEAN if by_gaps or not has_ocean else np.nan
        return replace(grid, values=np.where(np.isnan(grid.values), gap, values))
    grid = read("thickness")
    if "floating" not in products:
        gap = OCEAN if by_gaps else np.nan
        return replace(
            grid, values=np.select([grid.values > 0, grid.values == 0], [FLOATING, OCEAN], gap)
        )
    afloat = read("floating").at(grid.places) == 1
    return replace(grid, values=np.select([afloat, grid.values > 0], [FLOATING, GROUNDED], OCEAN))


def _meanings(mask: Product) -> dict[float, int]:
    """Our code for each of the mask's own, if it declares them as CF does."""
    words = str(mask.array.attrs.get("flag_meanings", "")).lower().replace(",", " ").split()
    codes = re.findall(r"-?\d+(?:\.\d*)?", str(mask.array.attrs.get("flag_values", "")))
    if len(words) != len(codes):
        return {}
    return {float(code): _code(word) for code, word in zip(codes, words, strict=True)}


def _code(meaning: str) -> int:
    if "ground" in meaning or "lake" in meaning:
        return GROUNDED
    if "float" in meaning or "shel" in meaning:
        return FLOATING
    return OCEAN if "ocean" in meaning or "sea" in meaning else GROUNDED
