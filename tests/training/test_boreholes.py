"""Boreholes as they are measured, against an independent quadrature."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from boreholes_by_quadrature import (
    HOLES,
    MEASURED,
    YEAR,
    Hole,
    arrhenius,
    cubic,
    stress_errors,
    survey,
)

from rheoexport import InputError
from rheoexport.training import Slab, VelocityData, learn, predict, read_data, synthesize
from rheoexport.training.sources.profiles import ProfileSource

SPEED, TILT = MEASURED.values()
CLOSE = 5e-4  # straight pieces between the nodes would miss by more
WARMTH = "temperature (°C)"
UNIFORM = Hole("A", 200, 5.0, -10, -10)


def psi(s, temperature):
    return (3.5e-25 * arrhenius(6e4, temperature) * s**2) ** (-1 / 3)


def mismatch(data):
    """The true law's largest error in any row, over the range of that row's hole."""
    spans = pd.Series(data.measured).groupby(data.profile).transform(np.ptp)
    return np.abs((predict(psi, data) - data.measured) / spans).max()


def unnamed(**options):
    return survey(**options).drop(columns="hole")


@pytest.mark.parametrize("quantity", MEASURED)
@pytest.mark.filterwarnings("ignore::rheoexport.ExtrapolationWarning")
def test_three_holes_give_stress_to_3_percent(quantity, seed):
    law = learn(read_data(survey(cubic, quantity, noise=0.003, seed=seed)))
    assert stress_errors(law, cubic).max() < 0.03
    low, high = law.ranges["temperature"]
    assert low > 243.15 + 1  # the cold ice near the surface hardly deforms
    assert high == pytest.approx(271.15)


@pytest.mark.parametrize("quantity", MEASURED)
def test_the_true_law_predicts_the_rows_and_they_are_saved_exactly(quantity, tmp_path):
    data = read_data(survey(quantity=quantity, rows=77))
    assert mismatch(data) < CLOSE
    data.save(tmp_path / "holes.csv")
    back = read_data(tmp_path / "holes.csv")
    assert (back.digest(), back.problem) == (data.digest(), data.problem)
    rows = ProfileSource(data).rows
    assert (rows.measured.name, len(set(rows.curve))) == (quantity, 3)
    assert {"thickness", "temperature"} <= {axis.name for axis in rows.conditions}


def test_holes_are_told_apart_by_name_by_file_or_by_constants(tmp_path):
    twins = [HOLES[0], replace(HOLES[0], name="B", top=-20, bed=-9)]
    paths = [tmp_path / "a.csv", tmp_path / "b.csv"]
    for hole, path in zip(twins, paths, strict=True):
        unnamed(holes=[hole]).to_csv(path, index=False)
    lines = paths[0].read_text().splitlines(keepends=True)
    paths[0].write_text("".join([*lines[:20], "\n", *lines[20:]]))  # a gap is no new hole
    named = read_data(survey(holes=twins))
    assert named.hole.tolist() == read_data(paths).hole.tolist() == [1] * 41 + [2] * 41
    assert mismatch(named) < CLOSE
    assert mismatch(read_data(survey(holes=twins).sort_values("depth (m)"))) < CLOSE
    assert read_data(unnamed()).digest() == read_data(survey()).digest()
    assert "temperature varying by depth" in " ".join(named.notes)
    with pytest.raises(InputError, match=r"several values at one depth.* column called hole"):
        read_data(unnamed(holes=twins))


def test_depth_and_height_give_each_hole_its_thickness():
    table = survey()
    table["y (m)"] = table.pop("thickness (m)") - table["depth (m)"]
    assert np.unique(read_data(table).forcing["thickness"]) == pytest.approx([200, 450, 800])


def test_rounded_depths_and_heights_are_one_thickness():
    depth, y = [0, 3, 5, 8, 10, 13, 15], [20, 18, 15, 13, 10, 8, 5]
    table = pd.DataFrame({"depth (m)": depth, "y (m)": y, SPEED: np.sqrt(y), "slope": 0.1})
    data = read_data(table)
    assert (data.problem.thickness, list(data.forcing)) == (20, ["slope"])


def test_a_temperature_that_jumps_about_needs_a_flag(tmp_path):
    table = unnamed(holes=[UNIFORM])
    table[WARMTH] += np.sin(2.0 * np.arange(41))
    with pytest.raises(InputError, match=r"by_depth=true.*by_depth=false"):
        read_data(table)
    for by_depth, holes in (("true", 1), ("false", 41)):
        data = read_data(table, constants={"by_depth": by_depth})
        data.save(tmp_path / "data.csv")
        assert data.hole.max() == holes
        assert read_data(tmp_path / "data.csv").digest() == data.digest()


def test_arrays_are_grouped_as_tables_are():
    read = read_data(survey())
    data = VelocityData(Slab(), read.y, read.velocity, read.forcing, parameters=read.parameters)
    assert data.digest() == read.digest()
    with pytest.raises(InputError, match="either velocity or tilt_rate"):
        replace(data, tilt_rate=1.0)


def test_temperature_is_interpolated_and_continued_to_the_bed():
    table = survey(holes=[replace(HOLES[0], reach=0.8)])
    table[WARMTH] = table[WARMTH].where(np.arange(41) % 8 == 0)
    data = read_data(table, constants={"sliding": False})
    assert (len(data), data.problem.sliding) == (41, False)
    assert mismatch(data) < CLOSE
    warm = read_data(survey(holes=[replace(HOLES[0], bed=2, reach=0.8)]))
    assert ProfileSource(warm).cases.parameters.max() == 273.15


def test_a_hole_short_of_the_bed_may_slide():
    data = read_data(survey(holes=[replace(UNIFORM, slip=50, reach=0.7)]).drop(columns=WARMTH))
    assert "30% of the thickness above the bed" in " ".join(data.notes)
    law, deepest = learn(data), cubic(UNIFORM.stress(140), 263.15)
    assert law.stress(deepest / 2) == pytest.approx(UNIFORM.stress(140) / 2 ** (1 / 3), rel=0.01)
    assert law.ranges["strain_rate"][1] == pytest.approx(deepest, rel=0.1)


@pytest.mark.parametrize(("slip", "sliding"), [(0, False), (0.5, True), (50, True)])
def test_rows_near_the_bed_show_whether_it_slides(slip, sliding):
    data = read_data(survey(holes=[replace(HOLES[0], slip=slip, reach=0.96)]))
    assert data.problem.sliding == sliding
    assert mismatch(data) < CLOSE


def test_two_files_of_one_flow_each_have_their_basal_speed():
    assert mismatch(read_data([unnamed(holes=[replace(UNIFORM, slip=x)]) for x in (5, 9)])) < 2e-3


@pytest.mark.parametrize("reach", [1.0, 0.97, 0.8])
@pytest.mark.parametrize(("row", "sign"), [(0, 1), (0, -1), (-1, 1)])
def test_velocities_relative_to_the_surface_or_the_bottom(reach, row, sign):
    table = survey(holes=[replace(HOLES[0], slip=7, reach=reach)])
    table[SPEED] = sign * (table[SPEED] - table[SPEED].iloc[row])
    assert mismatch(read_data(table)) < CLOSE


@pytest.mark.parametrize(
    ("header", "factor"),
    [("du/dz [1/yr]", 1), ("Tilt rate (rad/a)", 1), ("tilt rate (deg/d)", 180 / np.pi / 365.25)],
)
def test_tilt_rates_in_any_unit_and_sign(header, factor):
    table = survey(quantity="tilt_rate")
    tilt = table.pop(TILT).to_numpy()
    table[header] = factor * tilt * np.where(table["hole"] == "B", -1, 1)
    table["uncertainty"] = factor * 1e-3
    data = read_data(table)
    assert np.abs(data.tilt_rate) * YEAR == pytest.approx(tilt)
    assert data.uncertainty * YEAR == pytest.approx(1e-3)
    assert mismatch(data) < CLOSE


def test_velocities_and_tilt_rates_are_not_mixed():
    both = HOLES[0].table(cubic, 11)
    assert read_data(both).quantity == "velocity"
    assert read_data(both, columns={"tilt_rate": TILT}).quantity == "tilt_rate"
    with pytest.raises(InputError, match="One data set holds one kind"):
        read_data([survey(), survey(quantity="tilt_rate")])


def test_a_rheometers_velocity_gradient_is_no_tilt_rate():
    table = pd.DataFrame({"velocity gradient (1/s)": [2, 8], "shear stress (Pa)": [1, 2]})
    assert read_data(table).strain_rate.tolist() == [1, 4]


def test_a_shape_factor_by_flag_and_its_limits():
    table = survey(holes=HOLES[2:]).drop(columns="shape factor")
    assert mismatch(read_data(table, constants={"shape_factor": 0.8})) < CLOSE
    with pytest.raises(InputError, match="at most 1"):
        read_data(table, constants={"shape_factor": 80})
    table["density (kg/m3)"] = np.linspace(600, 917, 41)
    with pytest.raises(InputError, match="a hole has one density"):
        read_data(table)


@pytest.mark.parametrize("points", [2, 5, 10])
def test_synthetic_tables_stay_uniform_slabs_with_no_slip(points, seed, tmp_path):
    data = synthesize("glen-normalised", points=points, noise=0.05, seed=seed)
    data.save(tmp_path / "data.csv")
    back = read_data(tmp_path / "data.csv")
    assert (back.digest(), back.hole, back.problem) == (data.digest(), None, Slab())
    assert "uniform in depth" in " ".join(back.notes)


@pytest.mark.parametrize("noise", [0.0, 0.003, 0.05])
def test_the_papers_table_needs_no_column_to_be_at_rest(noise):
    data = synthesize("glen-normalised", noise=noise)
    table = pd.DataFrame({name: x for name, (x, _) in data.columns().items()})
    assert read_data(table).digest() == data.digest()


@pytest.mark.parametrize("slip", [0, 50])
def test_a_slope_of_the_wrong_sign_is_named(slip):
    table = survey(holes=[replace(hole, slip=slip) for hole in HOLES])
    data = read_data(table)
    table.loc[table["hole"] == "B", "slope (deg)"] *= -1
    with pytest.raises(InputError, match=r"hole = 2.* sign of the slope"):
        read_data(table)
    with pytest.raises(InputError, match="sign of the slope"):
        learn(replace(data, velocity=-data.velocity))
    table.loc[table["hole"] == "B", SPEED] *= -1
    assert mismatch(read_data(table)) < CLOSE


@pytest.mark.parametrize("wind", [0.0, 4.0])
def test_a_current_against_the_drift_is_named(wind):
    cases = {"ocean_speed": [0.5], "wind_speed": [wind]}
    data = synthesize("viscous-plastic", "ocean-shear", cases=cases)
    with pytest.raises(InputError, match="sign of ocean_speed"):
        learn(replace(data, forcing={"ocean_speed": -0.5, "wind_speed": wind}))


def test_the_command_line_reads_and_draws_tilt_rates(cli, tmp_path):
    survey(quantity="tilt_rate").to_csv(tmp_path / "tilt.csv", index=False)
    status, printed = cli("read", "tilt.csv", "--plot", "tilt.png", "-o", "clean.csv")
    assert (status, (tmp_path / "tilt.png").exists()) == (0, True)
    assert "2 is 'B'" in printed
    assert read_data(tmp_path / "clean.csv").digest() == read_data(tmp_path / "tilt.csv").digest()


def test_one_reading_gives_a_named_hole_its_temperature():
    table = survey(holes=[UNIFORM])
    table.loc[table.index[1:], WARMTH] = np.nan
    assert read_data(table).parameters["temperature"] == pytest.approx([263.15] * len(table))


def test_one_table_at_rest_does_not_pin_another_to_its_bed():
    resting, moving = (survey(holes=[hole]) for hole in HOLES[:2])
    moving[SPEED] += moving[SPEED].max()
    assert read_data([resting.assign(sliding=0), moving]).problem.sliding
