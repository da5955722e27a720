"""What `learn` and `inspect` say of a law: what it is, then what speaks against it."""

import math
from typing import TYPE_CHECKING

from rheoexport.aliases import Json
from rheoexport.cli.common import say, table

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
_NO_WEAKENING = "Its stress always rises with speed: laws that weaken with speed are not covered."
_UNBOUNDED = 1e4  # of n, or of an energy in kJ/mol: so large an end means that there is none


def summarise(law: "Law", glen: Json | None) -> None:
    """Print how a law was fitted, where it holds, and its warnings.

    Args:
        law: any law.
        glen: the best-fitting Glen's law, as `validate` gives it; None to leave that out.
    """
    from rheoexport.units import YEAR
    from rheoexport.validation.glen import is_a_fluid
    from rheoexport.validation.trust import warnings_on

    for line in _fit(law):
        say(line)
    if law.kind.name == "sliding":
        from rheoexport.validation.weertman import fit_weertman

        show_constants(law)
        say("\n".join([*as_weertman(fit_weertman(law, {})), _NO_WEAKENING]))
    elif leads_with_constants(law):
        show_constants(law)
    elif is_a_fluid(law):
        say("\n".join(_as_a_fluid(law, glen)))
    else:  # for sea ice, Glen's exponent depends too much on the concentration
        for line in (*_as_glen(law, glen if law.thickness is None else None), *_mechanisms(law)):
            say(line)
    _show_closure(law)
    width = max(map(len, law.ranges))
    for name, (low, high) in law.ranges.items():
        unit, digits = law.units[name], 5 if law.units[name] == "K" else 3
        if unit == "m/s":
            low, high, unit = low * YEAR, high * YEAR, "m/a"
        ends = f"trained from {low:.{digits}g} to {high:.{digits}g}"
        say(f"  {name:{width}}  {ends}" + f" {unit}" * (unit != "1"))
    for warning in warnings_on(law):
        say(f"Warning: {warning}")


def _show_closure(law: "Law") -> None:
    from rheoexport.format.closure import closure_of

    if (closure := closure_of(law.file.metadata)) is None:
        return
    graph = closure.fixed().graph
    curve = "an elliptic yield curve" if closure.is_elliptic else "a yield curve of its own shape"
    pressure = "a replacement pressure" if closure.replacement else "a pressure that acts at rest"
    say(f"It carries a closure: {curve} with kappa = {graph['kappa'].value:.4g}, and {pressure}.")


def leads_with_constants(law: "Law") -> bool:
    """Whether a `law` is a formula, so that its constants say the most about it."""
    provenance = law.file.metadata.provenance
    earlier = provenance.get("earlier_law")
    model = earlier.get("model") if isinstance(earlier, dict) else provenance.get("model")
    formula = str(model) not in _MODELS or bool(earlier)
    return bool(law.constants) and (formula or law.kind.name == "sliding")


def show_constants(law: "Law") -> None:
    """Print the fitted constants of a `law`, if it has any. Energies are in kJ/mol."""
    from rheoexport.targets.constants_table import in_words

    rows = []
    for name, each in law.constants.items():
        if each.unit == "J/mol":
            numbers = {x: getattr(each, x) / 1e3 for x in ("value", "low", "high")}
            each = each.model_copy(update=numbers | {"unit": "kJ/mol"})
        rows.append((name, *in_words(each), "" if each.unit == "1" else each.unit))
    if rows:
        table(("Constant", "Value", "95 % interval", "Unit"), rows)


def as_weertman(found: Json | None) -> list[str]:
    """Sentences on a sliding law's exponent and limiting stress, as `validate` has `found` them."""
    if found is None:
        return []
    least, most = (f"{x:.2g}" if x < 100 else "over 100" for x in found["local_m"])
    at = " and ".join(f"{name} = {x:.3g}" for name, x in found["at"].items())
    lines = [f"At {at}, in SI:"] * bool(at)
    lines.append(f"As Weertman's law, m = {found['m']:#.4g}{limits(found['m_interval'])}.")
    if found["local_m"][1] >= _VARYING_N * found["local_m"][0]:
        lines[-1] = (
            f"No single Weertman law describes it: its local exponent m runs from {least} to "
            f"{most}. The nearest has m = {found['m']:.3g}, and is {found['rms_misfit']:.1%} off."
        )
    if found["limiting_stress"] is None:
        return [*lines, "Its formula has no limiting stress."]
    return [
        *lines,
        f"Its stress levels off at {found['limiting_stress'] / 1e3:.5g} kPa, of which the trained "
        f"speeds reach {found['share_of_limit']:.0%}.",
    ]


def _as_a_fluid(law: "Law", glen: Json | None) -> list[str]:
    """Its viscosity at the ends of the data, and how it thins between them."""
    from rheoexport.graph.sampling import along

    middle = {name: float(along(name, law.ranges[name], 0.5)) for name in law.parameters}
    rates = law.ranges["strain_rate"]
    low, high = (float(law.file.run("viscosity", middle | {"strain_rate": s})) for s in rates)
    at = " and ".join(
        f"{name} {x:.4g} {law.units[name]}".removesuffix(" 1") for name, x in middle.items()
    )
    lines = [
        f"{f'At {at}, its' if at else 'Its'} viscosity is {low:.3g} Pa s at a shear rate of "
        f"{2 * rates[0]:.3g} 1/s, and {high:.3g} Pa s at {2 * rates[1]:.3g} 1/s."
    ]
    if glen:
        most, least = (1 / x for x in glen["local_n"])
        lines.append(
            f"Where the data are, its local flow index runs from {least:.2f} to {most:.2f}."
        )
    return lines


def _as_glen(law: "Law", glen: Json | None) -> list[str]:
    """Its exponent and its activation energy, if it is nearly a power law."""
    if glen is None:
        return []
    lines, constants = [], law.constants
    varies = glen["local_n"][1] > _VARYING_N * glen["local_n"][0]
    near = glen["rms_misfit"] < _NEARLY_A_POWER_LAW

    def words(name: str, unit: str = "", scale: float = 1.0) -> str:
        own = constants.get(name)
        value, interval = (
            (own.value, [own.low, own.high]) if own else (glen[name], glen[f"{name}_interval"])
        )
        return f"{value / scale:#.4g}{unit}{limits(interval, scale)}"

    if varies and not near:
        lines.append("No one power law describes it.")
    elif not _mechanisms(law):
        lines.append(f"As a power law, n = {words('n')}.")
        if glen["activation_energy"] is not None and not near:
            lines.append("No one activation energy describes it.")
        elif glen["activation_energy"] is not None:
            lines.append(f"Its activation energy is {words('activation_energy', ' kJ/mol', 1e3)}.")
    if varies:
        least, most = (f"{x:.2g}" if x < 100 else "over 100" for x in glen["local_n"])
        lines.append(f"Where the data are, the local exponent n runs from {least} to {most}.")
    return lines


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
    weights = f"{facts.get('weights')} weight{'s' * (facts.get('weights') != 1)}"
    lines = [
        f"Fitted {facts.get('rows')} rows of {facts.get('loss')} data ({unit}) to "
        f"{facts['misfit']:.2%} rms, by the {model} model with {weights}."
    ]
    if isinstance(earlier := facts.get("earlier_law"), dict):
        lines.append(f"Its form and its prior are those of the law {earlier.get('name')!r}.")
    if "group" in facts:
        return [f"It is the law of the group {facts['group']!r} in this fit:", *lines]
    if "draw" in facts:
        return ["It was drawn from the uncertainty of another law:", *lines]
    shape = f"The law is {_MODELS[model]}. " if model in _MODELS and law.kind.name == "flow" else ""
    if facts.get("converged") is False:
        lines.append(f"{shape}The fit did not converge.")
    elif verdict and verdict.fits:
        smooth = f" and a smooth error of {verdict.systematic:.2%}"
        smooth *= verdict.systematic > verdict.scatter
        lines.append(f"{shape}It fits its data, with a scatter of {verdict.scatter:.2%}{smooth}.")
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
        measured = law.kind.called(each.measured).replace("_", " ")
        lines.append(
            f"  {each.name}: {each.rows} rows, {each.misfit:.2%} rms in {measured}{systematic}"
        )
    for name, own in record.groups.items():
        if len(own.log_factors) == 1:
            lines.append(f"There is one group by {name}, so its offset is assumed, not measured.")
            continue
        speed = f" and {_size(own.rate_offset)} in speed" * bool(own.log_rate_factors)
        lines.append(
            f"The {len(own.log_factors)} groups by {name} have offsets of {_size(own.offset)} in "
            f"{own.quantity.replace('_', ' ')}{speed}, and smooth errors of "
            f"{_size(own.smooth_error)}."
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
