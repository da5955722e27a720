"""Files that hold several times: take one, average them, or make an epoch of each."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

from rheoexport.errors import InputError
from rheoexport.training.shelf.options import EACH, MEAN
from rheoexport.training.shelf.products import Product

_LEVELS = ("z", "depth", "level", "lev", "layer", "sigma", "zeta", "height")


def _time_axis(product: Product) -> Hashable | None:
    """Any further dimension with several values counts as time, unless it is plainly vertical."""
    for dim, size in product.array.sizes.items():
        attributes = product.array[dim].attrs
        vertical = attributes.get("axis") == "Z" or "positive" in attributes
        if size > 1 and not vertical and str(dim).lower() not in ("x", "y", *_LEVELS):
            return dim
    return None


def at_times(
    epochs: Sequence[Mapping[str, Product]], time: int | str | None
) -> list[dict[str, Product]]:
    """The products of each epoch, with one time each unless they are to be averaged.

    Args:
        epochs: as the user gave them.
        time: ``"mean"``, ``"each"``, or the number of one time, from 1.
    """
    if time is not None and not any(_time_axis(x) for each in epochs for x in each.values()):
        raise InputError(f"--set time={time} has no effect: no file has several times. Remove it.")
    return [one for products in epochs for one in _split(products, time)]


def _split(products: Mapping[str, Product], time: int | str | None) -> list[dict[str, Product]]:
    axes = {name: dim for name, each in products.items() if (dim := _time_axis(each))}
    if not axes or time == MEAN:
        return [dict(products)]
    counts = {products[name].array.sizes[dim]: name for name, dim in axes.items()}
    (count, name), *others = counts.items()
    has = f"{products[name]} has {count} values of {axes[name]}"
    if time is None:
        raise InputError(
            f"{has}. Give --set time={EACH} to fit each as an epoch, --set time={MEAN} to average "
            "them, or --set time=1 for the first alone."
        )
    if others:
        raise InputError(
            f"{has}, and {products[others[0][1]]} has {others[0][0]}. Give --set time={MEAN}, or "
            "save each time in its own file and pair them with --epoch."
        )
    if isinstance(time, int) and time > count:
        raise InputError(f"--set time={time}: {has}. Choose from 1 to {count}.")
    return [
        dict(products)
        | {
            name: replace(products[name], array=products[name].array.isel({dim: k - 1}), time=k)
            for name, dim in axes.items()
        }
        for k in ([time] if isinstance(time, int) else range(1, count + 1))
    ]
