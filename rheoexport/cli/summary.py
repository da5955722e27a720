"""What `learn` and `inspect` say of a law: what it is, then what speaks against it."""

from typing import TYPE_CHECKING

from rheoexport.aliases import Json
from rheoexport.cli.common import say

if TYPE_CHECKING:
    from rheoexport.law import Law

_NEARLY_A_POWER_LAW = 0.05  # rms in stress: beyond this, one n does not describe the law
_MODELS = {
    "convex": "a sum of stresses",
    "mechanisms": "a sum of creep rates",
    "free-form": "a curve of any rising shape",
    "mlp": "a neural network",
}


def summarise(law: "Law", glen: Json | None) -> None:
    """Print how a law was fitted, where it holds, and its warnings.

    Args:
        law: any law.
        glen: the best-fitting Glen's law, as `validate` gives it; None to leave that out.
    """
    from rheoexport.validation.trust import warnings_on

    for line in _fit(law):
        say(line)
    if law.thickness is not None:  # for sea ice it depends too much on the concentration
        glen = None
    if glen and glen["rms_misfit"] < _NEARLY_A_POWER_LAW:
        say(f"As a power law, n = {glen['n']:#.4g}{limits(glen['n_interval'])}.")
        if (energy := glen["activation_energy"]) is not None:
            interval = limits(glen["activation_energy_interval"], 1e3)
            say(f"Its activation energy is {energy / 1e3:#.4g} kJ/mol{interval}.")
    elif glen:
        say("No one power law describes it.")
    width = max(map(len, law.ranges))
    for name, (low, high) in law.ranges.items():
        unit, digits = law.units[name], 5 if law.units[name] == "K" else 3
        ends = f"trained from {low:.{digits}g} to {high:.{digits}g}"
        say(f"  {name:{width}}  {ends}" + f" {unit}" * (unit != "1"))
    for warning in warnings_on(law):
        say(f"Warning: {warning}")


def limits(interval: list[float] | None, unit: float = 1.0) -> str:
    """The words that follow an estimate.

    Args:
        interval: its 95 % limits, if it has any.
        unit: what they are divided by.
    """
    if interval is None:
        return ""
    return f" (95 % limits {interval[0] / unit:#.4g} to {interval[1] / unit:#.4g})"


def _fit(law: "Law") -> list[str]:
    from rheoexport.format.findings import findings_of

    facts, verdict = law.file.metadata.provenance, findings_of(law.file.metadata).verdict
    if not isinstance(facts.get("misfit"), float):
        return ["The fit did not converge."] * (facts.get("converged") is False)
    unit = "dimensionless" if law.dimensionless else f"stress in {law.units['stress']}"
    model = str(facts.get("model"))
    lines = [
        f"Fitted {facts.get('rows')} rows of {facts.get('loss')} data ({unit}) to "
        f"{facts['misfit']:.2%} rms, by the {model} model with {facts.get('weights')} weights."
    ]
    if "draw" in facts:
        return ["It was drawn from the uncertainty of another law:", *lines]
    shape = f"The law is {_MODELS[model]}. " if model in _MODELS else ""
    if facts.get("converged") is False:
        lines.append(f"{shape}The fit did not converge.")
    elif verdict and verdict.fits:
        lines.append(f"{shape}It fits its data, with a scatter of {verdict.scatter:.2%}.")
    elif shape:
        lines.append(shape.strip())
    return lines
