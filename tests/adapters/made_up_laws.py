"""Laws with known formulas, made without any training."""

import numpy as np
import onnx
from onnx import helper, numpy_helper

import rheoexport
from rheoexport.format.build import build_file
from rheoexport.graph.carreau import carreau_sum
from rheoexport.graph.expr import variable


def _law(name, terms, ranges, units=None):
    units = {"stress": "Pa"} | (units or {})
    graph = carreau_sum(terms)
    return rheoexport.Law(build_file(graph, name=name, units=units, ranges=ranges, provenance={}))


def yield_stress(stress=2e4, psi=2e13, corner=1e-12, m=1.0):
    """τ = stress · s / sqrt(s² + corner²) + psi · s, which is Bingham's law.

    With m < 1 the second term thins above the corner as s^m, which is Herschel and Bulkley's.
    """
    terms = [(stress / corner, corner**2, 0.0), (psi, corner**2, m)]
    return _law("yield stress", terms, {"strain_rate": (1e-14, 1e-7)})


def newtonian(parameter, unit, low, high):
    """ψ = 1e14 exp(−λ / high), for one parameter λ."""
    psi = 1e14 * (-variable(parameter) / high).exp()
    ranges = {"strain_rate": (1e-14, 1e-7), parameter: (low, high)}
    return _law("newtonian", [(psi, 1.0, 1.0)], ranges, {parameter: unit})


def network(path, width, *, stress, rates, ripple=0.1, thickness=None):
    """Three hidden layers, which put ripples on τ = stress · (s / the middle rate)^(1/3)."""
    generator, (low, high) = np.random.default_rng(0), np.log(rates)
    middle, half = (low + high) / 2, (high - low) / 2
    first = generator.standard_normal((1, width)) / half
    arrays = {"w0": first, "b0": generator.standard_normal(width) / 2 - middle * first[0]}
    for layer, size in enumerate((width, width, 1), start=1):
        arrays[f"w{layer}"] = generator.standard_normal((width, size)) / np.sqrt(width)
        arrays[f"b{layer}"] = np.zeros(size)
    arrays["w3"] *= ripple
    arrays["b3"] += np.log(stress) - middle / 3
    arrays["third"] = np.array([1 / 3])
    nodes = []
    for k in range(4):
        nodes.append(helper.make_node("Gemm", [f"x{k}", f"w{k}", f"b{k}"], [f"y{k}"]))
        if k < 3:
            nodes.append(helper.make_node("Tanh", [f"y{k}"], [f"x{k + 1}"]))
    nodes.append(helper.make_node("Mul", ["x0", "third"], ["power"]))
    nodes.append(helper.make_node("Add", ["y3", "power"], ["out"]))
    ports = [
        [helper.make_tensor_value_info(name, onnx.TensorProto.DOUBLE, ["N", 1])]
        for name in ("x0", "out")
    ]
    weights = [numpy_helper.from_array(array, name) for name, array in arrays.items()]
    graph = helper.make_graph(nodes, "network", *ports, weights)
    onnx.save(
        helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8), path
    )
    return rheoexport.import_network(
        path,
        inputs=["log(strain_rate) [1/s]"],
        output=f"log(stress) [{'N/m' if thickness else 'Pa'}]",
        ranges={"strain_rate": rates},
        thickness=thickness,
    )
