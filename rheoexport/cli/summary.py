"""What `learn` and `inspect` say of a law: what it is, then what speaks against it."""

import math
from typing import TYPE_CHECKING

from rheoexport.aliases import Json
from rheoexport.cli.common import say

if TYPE_CHECKING:
    from rheoexport.law import Law

_NEARLY_A_POWER_LAW = 0.05  # rms in stress: beyond this, one n does not describe the law
_VARYING_N = 1.2  # a smaller ratio of local exponents is within most intervals of n
_MOST_SOURCES = 12  # with a line each
_MODELS = {
    "convex": "a sum of stresses",
    "mechanisms": "a sum of creep rates",
    "free-form": "a curve of any rising shape",
    "mlp": "a neural network",
}
_UNBOUNDED = 1e4  # of n, or of an energy in kJ/mol: so large an end means that there is none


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
    varies = glen is not None and glen["local_n"][1] > _VARYING_N * glen["local_n"][0]
    if glen and glen["rms_misfit"] >= _NEARLY_A_POWER_LAW and varies:
        say("No one power law describes it.")
    elif glen and not _mechanisms(law):
        say(f"As a power law, n = {glen['n']:#.4g}{limits(glen['n_interval'])}.")
        energy = glen["activation_energy"]
        if energy is not None and glen["rms_misfit"] >= _NEARLY_A_POWER_LAW:
            say("No one activation energy describes it.")
        elif energy is not None:
            interval = limits(glen["activation_energy_interval"], 1e3)
            say(f"Its activation energy is {energy / 1e3:#.4g} kJ/mol{interval}.")
    if glen and varies:
        least, most = (f"{x:.2g}" if x < 100 else "over 100" for x in glen["local_n"])
        say(f"Where the data are, the local exponent n runs from {least} to {most}.")
    for line in _mechanisms(law):
        say(line)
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
        interval: its 95 % interval, if it has one.
        unit: what they are divided by.
    """
    if interval is None:
        return ""
    low, high = (x / unit for x in interval)
    return f" (95 % interval {low:#.4g} {f'to {high:#.4g}' if high < _UNBOUNDED else 'upwards'})"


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
    if "group" in facts:
        return [f"It is the law of the group {facts['group']!r} in this fit:", *lines]
    if "draw" in facts:
        return ["It was drawn from the uncertainty of another law:", *lines]
    shape = f"The law is {_MODELS[model]}. " if model in _MODELS else ""
    if facts.get("converged") is False:
        lines.append(f"{shape}The fit did not converge.")
    elif verdict and verdict.fits:
        lines.append(f"{shape}It fits its data, with a scatter of {verdict.scatter:.2%}.")
    elif shape:
        lines.append(shape.strip())
    return lines + _errors(law)


def _errors(law: "Law") -> list[str]:
    """How well each source is fitted, and how far the groups differ."""
    from rheoexport.format.fitted import fitted_of

    record, lines = fitted_of(law.file.metadata), []
    worst = sorted(record.sources, key=lambda each: -each.misfit)[:_MOST_SOURCES]
    for each in (x for x in record.sources if x in worst and len(record.sources) > 1):
        systematic = f", of which {each.systematic:.2%} is systematic" * (each.systematic > 0)
        measured = each.measured.replace("_", " ")
        lines.append(
            f"  {each.name}: {each.rows} rows, {each.misfit:.2%} rms in {measured}{systematic}"
        )
    for name, own in record.groups.items():
        if len(own.log_factors) == 1:
            lines.append(f"There is one group by {name}, so its offset is assumed, not measured.")
            continue
        lines.append(
            f"The {len(own.log_factors)} groups by {name} have offsets of {_size(own.offset)} in "
            f"{own.quantity.replace('_', ' ')}, and smooth errors of {_size(own.smooth_error)}."
        )
    return lines


def _size(deviation: float) -> str:
    """A standard deviation of a logarithm, in words."""
    return f"{deviation:.1%}" if deviation < 0.3 else f"a factor of {math.exp(deviation):.1f}"


def _mechanisms(law: "Law") -> list[str]:
    """A line for each, if the law has several."""
    from rheoexport.format.mechanisms import mechanisms_of

    found = mechanisms_of(law.file.metadata)
    return [
        f"Mechanism {k} has n = {n.value:#.3g}{limits([n.low, n.high])}, and is the fastest in "
        f"{each.rules:.0%} of the data."
        for k, each in enumerate(found.each if found and found.each[1:] else (), 1)
        for n in [each.process.constants["n"]]
    ]
