"""A learned law's uncertainty as its file holds it: a few forms, each with uncertain weights."""

import base64
import binascii
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from rheoexport.errors import InputError
from rheoexport.format.file import LawFile, parse_model
from rheoexport.graph.expr import Expr, variable
from rheoexport.graph.from_onnx import from_onnx, scalars
from rheoexport.graph.to_onnx import to_onnx
from rheoexport.quantities import OUTPUTS, RATE, Ranges

MAX_FORMS = 8
MAX_DIRECTIONS = 40  # of the weights: beyond so many, none changes the stress noticeably
_MAX_WEIGHTS = 2000
_CONSTANT = "constant "  # begins the name of such an output


def weight_names(count: int) -> list[str]:
    """Names for weights as inputs of a graph. No parameter's name can hold a space."""
    return [f"weight {k}" for k in range(count)]


@dataclass(frozen=True, eq=False)
class Form:
    """A formula that fits the data, with the `probability` that it is the right one.

    Its weights are Gaussian: `weights` + `spread` z, for standard normal z. `graph` has the five
    outputs; or ψ alone, which is then held constant beyond `domain`. `constants` has the law's
    named constants as expressions of the weights; of one that is logarithmic, its logarithm.
    """

    probability: float
    graph: Mapping[str, Expr]
    weights: np.ndarray
    spread: np.ndarray
    domain: Ranges | None = None
    constants: Mapping[str, Expr] = field(default_factory=dict)


def encode_forms(forms: Sequence[Form], parameters: Sequence[str]) -> str:
    """As JSON, with each graph an ONNX model that takes the weights as further inputs."""
    records = []
    for form in forms:
        outputs = {**form.graph, **{_CONSTANT + name: x for name, x in form.constants.items()}}
        model = to_onnx([RATE, *parameters, *weight_names(len(form.weights))], outputs)
        record = {
            "probability": form.probability,
            "graph": base64.b64encode(model.SerializeToString()).decode(),
            "weights": form.weights.tolist(),
            "spread": form.spread.tolist(),
            "domain": form.domain,
        }
        records.append(record | ({"constants": list(form.constants)} if form.constants else {}))
    return json.dumps(records, allow_nan=False)


def decode_forms(file: LawFile) -> list[Form]:
    """The law's own form first. They are in the units that the law was learned in."""
    forms = []
    try:
        for record in json.loads(file.uncertainty or "[]")[:MAX_FORMS]:
            weights, spread = (np.array(record[key], dtype=float) for key in ("weights", "spread"))
            rows, directions = spread.shape
            if (rows,) != weights.shape or rows > _MAX_WEIGHTS or directions > MAX_DIRECTIONS:
                raise ValueError
            names = [RATE, *file.metadata.parameters]
            symbols = {name: np.array([variable(name)]) for name in names + weight_names(rows)}
            tensors = from_onnx(parse_model(base64.b64decode(record["graph"])), symbols)
            domain = record["domain"] and {n: _pair(record["domain"][n]) for n in names}
            graph = {name: scalars(tensors[name])[0] for name in (["psi"] if domain else OUTPUTS)}
            own = {x: scalars(tensors[_CONSTANT + x])[0] for x in record.get("constants", ())}
            forms.append(Form(float(record["probability"]), graph, weights, spread, domain, own))
        if forms and not abs(sum(abs(form.probability) for form in forms) - 1) < 1e-9:
            raise ValueError
    except (LookupError, RecursionError, TypeError, ValueError, binascii.Error):
        name = file.metadata.name
        raise InputError(f"the uncertainty of {name!r} is damaged. Learn it again.") from None
    return forms


def _pair(ends: Sequence[float]) -> tuple[float, float]:
    return float(ends[0]), float(ends[1])
