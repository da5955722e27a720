"""From a network to a checked law."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rheoexport.errors import InputError
from rheoexport.foreign.agreement import check_agreement, sample_table
from rheoexport.foreign.meaning import read_interface
from rheoexport.foreign.network import Network
from rheoexport.foreign.onnx_network import read_file
from rheoexport.format.build import build_file
from rheoexport.graph.expr import substitute
from rheoexport.graph.potential import complete
from rheoexport.law import Law
from rheoexport.quantities import Ranges


def import_network(
    network: object,
    *,
    inputs: Sequence[str],
    output: str,
    ranges: Ranges,
    thickness: float | None = None,
    name: str = "imported",
) -> Law:
    """Make a law of a feed-forward network, once it is shown to be the same function.

    Outside the ranges ψ is held at its value on their edge. The potential is fitted.

    Args:
        network: an ONNX file or a torch module, float32 or float64.
        inputs: what each input column means, in order, such as ``"log10(shear_rate) [1/s]"`` or
            ``"temperature [degC]"``. One is `strain_rate` or `shear_rate`.
        output: `psi`, `viscosity` or `stress`, written the same way: ``"log(viscosity) [Pa s]"``.
            With no units on it and the rate, the law is dimensionless.
        ranges: where the network holds, by input name, in that input's unit and before any log.
        thickness: for a sea-ice law, the thickness in metres that it holds for.
        name: the law's name in its file.
    """
    label = str(network) if isinstance(network, str | os.PathLike) else type(network).__name__
    try:
        interface = read_interface(inputs, output, ranges)
        if (interface.units["stress"] == "N/m") != (thickness is not None):
            raise InputError("a thickness goes with a sea-ice law in N/m, and only with one.")
        table = sample_table(interface)
        source = _read(network, table)
        check_agreement(source, interface, table)
        columns = {str(i): column for i, column in enumerate(interface.columns)}
        psi = interface.psi(substitute([source.translation], columns)[0])
        graph, potential_error = complete(psi, interface.ranges, interface.ranges)
        file = build_file(
            graph,
            name=name,
            units=interface.units,
            ranges=interface.ranges,
            thickness=thickness,
            potential_error=potential_error,
            provenance={"model": "imported", "network_sha256": source.sha256},
        )
    except InputError as error:
        raise InputError(f"{label}: {error}") from None
    if source.caution:
        agreed = f"the law agrees with it at {len(table)} points"
        warnings.warn(f"{label}: {agreed}, but {source.caution}", stacklevel=2)
    return Law(file)


def _read(network: object, table: np.ndarray) -> Network:
    if isinstance(network, str | os.PathLike):
        return read_file(Path(network), table.shape[1])
    if not hasattr(network, "forward"):
        raise InputError("it is no network. Give a torch module, or the path of an ONNX file.")
    from rheoexport.foreign.torch_network import read_module  # the core does not need torch

    return read_module(network, table[:2])
