"""One data set, written in random layouts, units and prefixes."""

import re
from dataclasses import dataclass, field

import numpy as np
import pytest
from flow_tables import RATES, YEAR, assert_gel
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from rheoexport import InputError
from rheoexport.training import learn, read_data

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CURVES = {20: 1.0, 40: 0.5}  # °C, and the factor on stress
NAMES = {
    "shear_rate": ["shear_rate", "Shear Rate", "SHEAR RATE", "γ̇", "Scherrate", "せん断速度"],
    "stress": ["stress", "Shear Stress", "τ", "Contrainte de cisaillement"],
    "viscosity": ["viscosity", "η", "Viskosität"],
}
PREFIXES = {"": 1, "m": 1e-3, "k": 1e3, "M": 1e6, "µ": 1e-6}
UNITS = {
    "shear_rate": {"1/s": 1, "s-1": 1, "s⁻¹": 1, "1/min": 1 / 60, "d^-1": 1 / 86400}
    | {f"1/{p}{x}": 1 / (PREFIXES[p] * YEAR) for p in ("", "k", "M") for x in ("a", "yr")},
    "stress": {p + x: a * b for p, a in PREFIXES.items() for x, b in (("Pa", 1), ("bar", 1e5))}
    | {"dyne/cm2": 0.1, "N/mm²": 1e6},
    "viscosity": {p + x: a for p, a in PREFIXES.items() for x in ("Pa·s", "Pa.s", "Pas")}
    | {"cP": 1e-3},
}
LAYOUTS = ("column", "label", "titles", "lines", "wide", "marker")
# What a file may lack, and the words by which a refusal must name it.
FLAWS = {
    "unit": "has no unit",
    "case": "milli or mega",
    "rpm": "speed of rotation",
    "names": "known headers",
    "degrees": "could be in °C or K",
}


@dataclass
class File:
    text: str
    encoding: str
    causes: list = field(default_factory=list)
    answers: dict = field(default_factory=dict)  # what its author knows, by flag and name


@st.composite
def files(draw, flaws):
    def pick(choices):
        return draw(st.sampled_from(list(choices)))

    roles = draw(st.permutations(["shear_rate", pick(["stress", "viscosity"])]))
    units = {role: pick(UNITS[role]) for role in roles}
    names, typed = {role: pick(NAMES[role]) for role in roles}, dict(units)
    flaws, layout, degrees = draw(flaws), pick(LAYOUTS), "°C"
    if "degrees" in flaws:
        layout, degrees = "column", ""
    if "case" in flaws:
        typed["shear_rate"], units["shear_rate"] = "1/MA", "1/Ma"
    if "rpm" in flaws:
        typed["shear_rate"] = "rpm"
    if "unit" in flaws:
        typed[next(role for role in roles if role != "shear_rate")] = ""
    if "names" in flaws:
        names = dict(zip(roles, ("first", "second"), strict=True))
    separator = pick(",;\t|")
    mark = pick(".," if separator != "," else ".")
    style = pick(["{} [{}]", "{} ({})", "{} in {}", "row"])

    def header(extra=(), repeat=1):
        cells = [(names[role], typed[role]) for role in roles] * repeat + list(extra)
        if style == "row":
            return [[name for name, _ in cells], [f"[{x}]" if x else "" for _, x in cells]]
        return [[style.format(name, x) if x else name for name, x in cells]]

    def point(rate, stress):
        values = {"shear_rate": rate, "stress": stress, "viscosity": stress / rate}
        return [f"{values[x] / UNITS[x][units[x]]:.12e}".replace(".", mark) for x in roles]

    curves = {t: [point(g, 10 * k * g**0.5) for g in RATES] for t, k in CURVES.items()}
    if layout == "column":
        rows = header([("Temperature", degrees)])
        rows += [[*row, str(t)] for t, curve in curves.items() for row in curve]
    elif layout in ("label", "marker"):
        rows = header([("Sample" if layout == "label" else "Step", "")])
        if layout == "marker":
            rows += [[*point(50, 200 - k), "Warm-up at 20 °C"] for k in range(5)]
        rows += [[*row, f"gel at {t} °C"] for t, curve in curves.items() for row in curve]
    elif layout == "titles":
        rows = [x for t, curve in curves.items() for x in ([f"Gel {t} °C"], *header(), *curve, [])]
    elif layout == "lines":
        rows = header() + [x for t, curve in curves.items() for x in ([f"T = {t} °C"], *curve)]
    else:
        rows = [["20 °C", "", "40 °C", ""], *header(repeat=2)]
        rows += [a + b for a, b in zip(*curves.values(), strict=True)]
    above = pick([[], [["Flow curves"], []], [["Operator:", "Ann"], ["Gap:", "1"], []]])
    text = pick(["\n", "\r\n"]).join(separator.join(row) for row in above + rows)
    answers = {("--unit", role): unit for role, unit in units.items()}
    answers |= {("--column", role): str(i) for i, role in enumerate(roles, 1)}
    answers["--unit", "temperature"] = "degC"
    return File(text, pick(["utf-8", "utf-8-sig", "utf-16"]), [FLAWS[x] for x in flaws], answers)


def seeded(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


def assert_the_data_set(data):
    assert_gel(data, list(CURVES.values()), temperature=273.15 + np.array(list(CURVES)))


@seeded(150)
@given(file=files(st.one_of(st.just(set()), st.sets(st.sampled_from(list(FLAWS)), max_size=1))))
def test_the_same_numbers_or_a_refusal_that_names_the_cause(tmp_path, file):
    (tmp_path / "data.csv").write_bytes(file.text.encode(file.encoding))
    try:
        data = read_data(tmp_path / "data.csv")
    except InputError as error:
        causes = [*file.causes, "known headers"] if "rpm" in file.text else file.causes
        assert "data.csv" in str(error)
        assert any(cause in str(error) for cause in causes), error
    else:
        assert_the_data_set(data)


@pytest.fixture(scope="module")
def fitted():
    """Fit once, since every file is shown to give the same numbers."""
    laws = []

    def fit(data):
        if not laws:
            laws.append(learn(data))
        return laws[0]

    return fit


@seeded(60)
@given(file=files(st.sets(st.sampled_from(list(FLAWS)), min_size=1, max_size=3)))
def test_following_the_advice_leads_to_a_fit(tmp_path, fitted, file):
    (tmp_path / "data.csv").write_bytes(file.text.encode(file.encoding))
    flags = {"--unit": {}, "--column": {}}
    while True:
        try:
            data = read_data(
                tmp_path / "data.csv", units=flags["--unit"], columns=flags["--column"]
            )
            break
        except InputError as error:
            advice = re.findall(r"(--\w+) (\w+)=\S+(?: \(or (\w+))?", str(error))
            known = [
                (flag, x) for flag, *names in advice for x in names if (flag, x) in file.answers
            ]
            new = [(flag, name) for flag, name in known if name not in flags[flag]]
            assert new, error
            for flag, name in new:
                flags[flag][name] = file.answers[flag, name]
    assert_the_data_set(data)
    assert fitted(data).stress(2, temperature=293.15) == pytest.approx(20, rel=0.01)
