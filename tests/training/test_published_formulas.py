"""Named formulas and a user's own: their constants, their shifts, and how they are ranked."""

import csv
import json
import pickle
import warnings
from pathlib import Path

import boreholes_by_quadrature as boreholes
import numpy as np
import pytest
from published import STRESS, R, creep, holds, measured, random_material
from scipy.optimize import least_squares

import rheoexport
from rheoexport import InputError
from rheoexport.training import Formula, StressData, compare, learn

pytestmark = pytest.mark.filterwarnings("ignore::rheoexport.ExtrapolationWarning")
RATES = np.geomspace(0.01, 1000, 30)
SURELY = 2.5  # times the 95 % interval: five deviations


def gel(generator, noise=0.02):
    return measured(RATES, 5 + 2 * RATES**0.45, generator, noise)


def write(path, data):
    rows = np.column_stack([2 * data.strain_rate, data.stress])
    np.savetxt(path, rows, delimiter=",", header="shear rate [1/s],stress [Pa]", comments="")


@pytest.mark.parametrize("name", STRESS)
def test_each_formula_finds_its_constants_and_gives_a_valid_law(name, seed):
    generator = np.random.default_rng([seed, len(name)])
    truth, rates = random_material(name, generator)
    data = measured(rates, STRESS[name](rates, truth), generator)
    law = learn(data, model=name)
    assert all(holds(law.constants[key], x, SURELY) for key, x in truth.items())
    assert rheoexport.validate(law).passed and rheoexport.validate(law.draw(0)).passed

    # The constants are those of the published formula, beyond the data too.
    wider, values = (
        np.geomspace(rates[0] / 10, 10 * rates[-1]),
        {k: x.value for k, x in law.constants.items()},
    )
    assert law.stress(wider / 2) == pytest.approx(STRESS[name](wider, values), rel=1e-8)

    kept = np.delete(np.arange(len(rates)), law.metadata["provenance"]["wild_rows"])

    def errors(logs):
        return np.log(
            STRESS[name](rates, dict(zip(truth, np.exp(logs), strict=True))) / data.stress
        )[kept]

    best, ours = (
        least_squares(errors, np.log([*truth.values()])),
        errors(np.log([values[k] for k in truth])),
    )
    assert ours @ ours < 1.15 * 2 * best.cost


def test_the_interval_is_that_of_the_profile_likelihood_and_may_be_open(seed):
    """Only the power law of a Carreau fluid is seen, which bounds its plateau from below."""
    generator = np.random.default_rng(seed)
    noise = generator.standard_normal(len(RATES))
    design = np.vander(np.log(RATES), 7)
    noise -= design @ np.linalg.lstsq(design, noise, rcond=None)[0]  # it mimics no bend
    data = StressData(RATES / 2, 3 * RATES**0.5 * np.exp(0.02 * noise), units={"stress": "Pa"})
    plateau = learn(data, model="carreau").constants["zero_shear_viscosity"]
    assert plateau.high == np.inf and 30 < plateau.low < 100 and plateau.unit == "Pa s"
    assert learn(data, model="carreau-yasuda").constants["yasuda_exponent"].high == np.inf

    index = learn(data, model="power-law").constants["flow_index"]
    deviation = 0.02 * noise.std(ddof=2) / (np.log(RATES).std() * np.sqrt(len(RATES)))
    assert (index.high - index.low) / 2 == pytest.approx(2.048 * deviation, rel=0.06)


def test_the_prior_does_not_pull_a_formula_that_the_user_chose(seed):
    """Over so short a range, the default prior would raise this unusual index by half."""
    rates, noise = np.geomspace(1, 2, 6), np.random.default_rng(seed).standard_normal(6)
    design = np.vander(np.log(rates), 3)
    noise -= design @ np.linalg.lstsq(design, noise, rcond=None)[0]
    stresses = rates**0.02 * np.exp(0.005 * noise / noise.std())
    with warnings.catch_warnings(action="ignore"):
        law = learn(StressData(rates / 2, stresses, controlled="rate"), model="power-law")
    assert law.constants["flow_index"].value == pytest.approx(0.02, rel=0.2)


def test_the_default_takes_a_formula_that_wins_and_so_extrapolates(seed):
    law = learn(gel(np.random.default_rng(seed), 0.01))
    assert law.metadata["provenance"]["model"] == "herschel-bulkley"
    assert law.stress(1e-6) == pytest.approx(5, rel=0.05)


def test_an_oil_gets_its_viscosity(seed):
    data = measured(RATES, 0.9 * RATES, np.random.default_rng(seed))
    assert holds(learn(data, model="newtonian").constants["viscosity"], 0.9, SURELY)
    ranked = {x.model: x for x in compare(data)}
    assert ranked["newtonian"].probability > ranked["cross"].probability
    assert not ranked["newtonian"].free


def test_the_default_keeps_a_free_fit_that_wins_and_a_plateau_stays_one(seed):
    """No formula has two bends. The lowest stresses drift upwards, as at a rheometer's limit."""
    viscosity = 2 / (1 + RATES) ** 0.9 + 0.3 / (1 + (RATES / 100) ** 2) ** 0.3
    stresses = viscosity * RATES * (1 + 0.06 * (RATES[0] / RATES) ** 0.7)
    data = measured(RATES, stresses, np.random.default_rng(seed), 0.002)
    law = learn(data)
    assert law.metadata["provenance"]["model"] in ("convex", "mechanisms", "free-form")
    assert law.viscosity(0.0) == pytest.approx(2.3, rel=0.15)
    assert rheoexport.validate(law).passed
    assert compare(data, models=["carreau-yasuda"])[0].free


@pytest.mark.parametrize("wlf", [False, True])
def test_temperature_enters_by_the_shift_that_the_data_support(wlf, seed):
    temperature, rates = (
        x.ravel() for x in np.meshgrid(np.linspace(393.15, 473.15, 5), RATES[::2])
    )
    excess = temperature - 433.15
    shift = (
        10 ** (-6 * excess / (110 + excess))
        if wlf
        else np.exp(5e4 / R * (1 / temperature - 1 / 433.15))
    )
    stresses = 3e3 * shift * rates / (1 + (0.2 * shift * rates) ** 0.7)
    data = measured(
        rates, stresses, np.random.default_rng(seed), parameters={"temperature": temperature}
    )
    constants = learn(data, model="cross").constants
    truth = {"wlf_c1": 6, "wlf_c2": 110} if wlf else {"activation_energy": 5e4}
    truth |= {"zero_shear_viscosity": 3e3, "relaxation_time": 0.2, "cross_exponent": 0.7}
    assert constants["reference_temperature"].value == 433.15
    if "wlf_c2" in constants and not wlf:  # it has Arrhenius's law as a case, and may win by chance
        truth["wlf_c2"] = 433.15
        del truth["activation_energy"]
    assert all(holds(constants[key], x, SURELY) for key, x in truth.items())


@pytest.mark.parametrize("model", ["glen", "auto", "convex"])
def test_glen_s_constants_with_temperature_and_grain_size(model, seed):
    generator = np.random.default_rng(seed)
    stress, size = np.exp(generator.uniform([11, -9], [14, -5], (80, 2))).T
    tests = creep(stress, generator.uniform(240, 265, 80), generator)
    parameters, units = (
        {**tests.parameters, "grain_size": size},
        {"stress": "Pa", "grain_size": "m"},
    )
    rates = tests.strain_rate * (size / 1e-3) ** -1.4
    data = StressData(rates, stress, parameters=parameters, units=units, controlled="stress")
    law = learn(data, model=model)
    constants = law.constants
    if "prefactor" not in constants:  # by chance the free fit has a further term
        assert model != "glen"
        return
    prefactor = 1e-9 / 2e5**3.4 * np.exp(7e4 / R / 253.15) * 1e-3**1.4
    truth = {"n": 3.4, "activation_energy": 7e4, "grain_size_exponent": 1.4, "prefactor": prefactor}
    assert all(holds(constants[key], x, SURELY) for key, x in truth.items())
    at = {name: constants[f"reference_{name}"].value for name in parameters}
    rate = constants["rate_factor"].value * 3e5 ** constants["n"].value
    assert law.stress(rate, **at) == pytest.approx(3e5, rel=1e-3)
    assert (constants["activation_energy"].unit, constants["reference_grain_size"].unit) == (
        "J/mol",
        "m",
    )
    assert law.draw(0).constants == {}


def test_the_mechanisms_of_a_free_fit_have_rate_factors(seed):
    stress = np.geomspace(3e3, 3e6, 80)
    rate = 1e-10 * ((stress / 1e5) ** 1.5 + (stress / 1e5) ** 4.5)
    noisy = rate * np.exp(0.03 * np.random.default_rng(seed).standard_normal(80))
    law = learn(StressData(noisy, stress, units={"stress": "Pa"}, controlled="stress"))
    constants = law.constants
    if set(constants) == {"n_1", "n_2", "rate_factor_1", "rate_factor_2"}:
        assert holds(constants["rate_factor_2"], 1e-10 / 1e5**4.5, SURELY)
        parts = (
            constants[f"rate_factor_{k}"].value * stress ** constants[f"n_{k}"].value
            for k in (1, 2)
        )
        assert law.stress(sum(parts)) == pytest.approx(stress, rel=1e-6)
    assert constants["n_1"].value == pytest.approx(1.5, rel=0.15) and "rate_factor_2" in constants


def garofalo(stress, temperature, factor, alpha, n, energy):
    return factor * np.sinh(alpha * stress) ** n * np.exp(-energy / (R * temperature))


def test_a_user_s_formula_for_the_strain_rate(seed, tmp_path):
    generator, truth = (
        np.random.default_rng(seed),
        {"factor": 3e4, "alpha": 8e-7, "n": 3.2, "energy": 6.5e4},
    )
    stress, temperature = np.geomspace(1e5, 4e6, 60), generator.uniform(240, 268, 60)
    rate = garofalo(stress, temperature, **truth) * np.exp(0.05 * generator.standard_normal(60))
    data = StressData(
        rate,
        stress,
        parameters={"temperature": temperature},
        units={"stress": "Pa"},
        controlled="stress",
    )
    formula = Formula(
        garofalo, {"factor": 1, "alpha": 2e-7, "n": 2, "energy": 4e4}, units={"energy": "J/mol"}
    )
    law = learn(data, model=formula, checkpoint=tmp_path / "fit", ensemble=2, jobs=1)
    assert all(holds(law.constants[key], x, SURELY) for key, x in truth.items())
    assert law.constants["energy"].unit == "J/mol"
    assert rheoexport.validate(law).passed and rheoexport.validate(law.draw(1)).passed
    ranked = compare(data, models=[formula, "glen"])
    assert [x.model for x in ranked if not x.free] == ["garofalo", "glen"]
    assert pickle.loads(pickle.dumps(formula)).name == "garofalo"


def test_a_formula_is_fitted_to_boreholes(seed):
    constants = learn(boreholes.survey(noise=0.003, seed=seed), model="glen").constants
    assert holds(constants["n"], 3, SURELY) and holds(constants["activation_energy"], 6e4, SURELY)
    assert constants["n"].high - constants["n"].low < 0.1


def test_a_formula_is_fitted_through_a_simulator(seed):
    import flowline_shelf

    def two_terms(strain_rate, low, high, m):
        return low + high * (strain_rate / 1e-9) ** m

    velocity = flowline_shelf.exact(lambda stress: 1e-9 * ((stress - 3e4) / 1.2e5) ** 2.5)
    data = flowline_shelf.simulation(flowline_shelf.Shelf().run, velocity, 0.002, seed)
    formula = Formula(two_terms, {"low": 1e4, "high": 1e5, "m": 0.3})
    constants = learn(data, model=formula, start=flowline_shelf.START).constants
    for name, truth in {"low": 3e4, "high": 1.2e5, "m": 0.4}.items():
        assert constants[name].value == pytest.approx(truth, rel=0.1)
        assert holds(constants[name], truth, SURELY)


def test_compare_ranks_and_says_what_it_cannot_tell_apart(cli, seed):
    generator = np.random.default_rng(seed)
    write("gel.csv", gel(generator, 0.01))
    ranked = json.loads(cli("compare", "gel.csv", "--json")[1])
    assert ranked[0]["model"] == "herschel-bulkley" and ranked[0]["misfit"] < 0.02
    assert sum(x["probability"] for x in ranked) == pytest.approx(1)
    assert sum(x["free"] for x in ranked) == 1 and "glen" not in [x["model"] for x in ranked]
    assert not next(x for x in ranked if x["model"] == "bingham")["level"]

    rates = np.geomspace(1, 3, 8)  # too short a range to show a bend
    write("short.csv", measured(rates, 5 + 2 * rates**0.45, generator))
    assert "cannot tell" in cli("compare", "short.csv")[1]


def test_the_summary_the_table_and_the_plot_suit_a_gel(cli, seed):
    write("gel.csv", gel(np.random.default_rng(seed)))
    status, text = cli(
        "learn", "gel.csv", "-o", "gel.onnx", "--model", "herschel-bulkley", "--plot", "gel.svg"
    )
    assert (status, "yield_stress" in text, "power law" in text) == (0, True, False)
    assert "Glen" not in text + cli("validate", "gel.onnx")[1] + cli("inspect", "gel.onnx")[1]
    figure = Path("gel.svg").read_text()
    assert "shear rate [1/s]" in figure and "viscosity [Pa s]" in figure
    for _ in range(2):
        assert cli("inspect", "gel.onnx", "--table", "t.csv")[0] == 0
    rows = {x.pop("name"): x for x in csv.DictReader(Path("t.csv").read_text().splitlines())}
    own = rheoexport.load("gel.onnx").constants["yield_stress"]
    assert rows["yield_stress"].pop("note") == ""
    assert rows["yield_stress"] == {
        x: str(getattr(own, x)) for x in ("value", "low", "high", "unit")
    }
    assert r"consistency & $" in cli("inspect", "gel.onnx", "--table", "latex")[1]
    assert cli("inspect", "gel.onnx", "--table", "gel.csv")[0] == 2  # the data stay
    assert "no fitted constants" in cli("inspect", "glen", "--table", "t.tex")[1]


def test_a_user_s_unit_stays_text_in_the_tables(tmp_path):
    formula = Formula(
        lambda shear_rate, k, m: k * shear_rate**m, {"k": 1, "m": 1}, units={"k": r"=\input{x} 5%"}
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        law = learn(gel(np.random.default_rng(0)), model=formula)
    law.save_constants(tmp_path / "t.tex")
    law.save_constants(tmp_path / "t.csv")
    assert r"=\textbackslash{}input\{x\} 5\%" in (tmp_path / "t.tex").read_text()
    assert ",'=" in (tmp_path / "t.csv").read_text()


@pytest.mark.parametrize(
    ("function", "constants", "message"),
    [
        (lambda x, k: k * x, {"k": 1}, "name its first argument"),
        (lambda shear_rate, k: k * shear_rate, {"K": 1}, "no argument 'K'"),
        (lambda shear_rate, k: k * shear_rate, {"k": "one"}, "must be a number"),
        (lambda shear_rate, k: k * max(shear_rate, 1), {"k": 1}, "np.where"),
        (lambda shear_rate, k, m: k * shear_rate**m, {"k": 1}, "takes m, which is neither"),
    ],
)
def test_mistakes_in_a_formula_are_named(function, constants, message):
    with pytest.raises(InputError, match=message):
        learn(gel(np.random.default_rng(0)), model=Formula(function, constants))
