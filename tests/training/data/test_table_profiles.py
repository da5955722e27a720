"""Velocity profiles, and saved tables."""

import numpy as np
import pytest
from flow_tables import YEAR, lines

from rheoexport import InputError
from rheoexport.training import (
    OceanShear,
    Slab,
    StressData,
    VelocityData,
    learn,
    predict,
    read_data,
    synthesize,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_a_real_borehole_with_sliding(shared_data):
    data = read_data(
        shared_data / "athabasca" / "atha_glacier_velo.txt",
        columns={"depth": 1, "velocity": 3},
        units={"depth": "m", "velocity": "m/a"},
        constants={"thickness": 209, "slope": "3.5 deg"},
    )
    assert data.problem == Slab(209, 917, sliding=True)
    assert (data.y[0], data.velocity[0] * YEAR) == pytest.approx((209, 28.6))
    assert learn(data).metadata["provenance"]["misfit"] < 0.04


def test_a_borehole_by_depth_with_a_known_basal_speed(read):
    text = (
        "Depth (m);Speed (m/yr);Basal velocity (m/yr);Slope "
        "(°);uncertainty\n0;30;4;3;0,5\n150;20,5;4;3;0,5\n"
    )
    data = read(text, constants={"thickness": "0.2 km", "density": 900})
    assert data.problem == Slab(200, 900)
    assert data.y.tolist() == [200, 50]
    assert data.velocity * YEAR == pytest.approx([26, 16.5])
    assert data.uncertainty * YEAR == pytest.approx(0.5)
    assert data.forcing["slope"] == pytest.approx(np.pi / 60)


@pytest.mark.parametrize("kind", ["stress", "velocity"])
@pytest.mark.parametrize(
    ("law", "problem"),
    [
        ("glen-normalised", Slab()),
        ("glen", Slab(300, 900)),
        ("viscous-plastic", OceanShear(5e4, 1.5, water_drag=5e-3)),
    ],
)
@pytest.mark.filterwarnings("ignore::rheoexport.ExtrapolationWarning")
def test_saved_data_read_back_exactly(law, problem, kind, tmp_path):
    data = synthesize(law, problem, kind=kind, noise=0.05)
    data.save(tmp_path / "data.csv")
    back = read_data(tmp_path / "data.csv")
    assert (back.thickness, back.units, getattr(back, "problem", problem)) == (
        data.thickness,
        data.units,
        problem,
    )
    assert getattr(back, kind).tolist() == getattr(data, kind).tolist()


BOREHOLE = lines(*(f"   {d:.7e}   {29.2 * (1 - (d / 200) ** 4):.7e}" for d in range(0, 201, 20)))


@pytest.mark.parametrize("header", ["", "depth velocity\n"])
def test_a_borehole_without_units_is_not_taken_for_dimensionless(read, header):
    flags = {
        "columns": {"depth": 1, "velocity": 2},
        "constants": {"slope": "5deg", "thickness": 200},
    }
    with pytest.raises(InputError, match="--unit depth=UNIT --unit velocity=UNIT"):
        read(header + BOREHOLE, **flags)
    data = read(header + BOREHOLE, units={"depth": "m", "velocity": "m/yr"}, **flags)
    assert (data.problem, data.velocity[0] * YEAR) == (Slab(200, 917), pytest.approx(29.2))
    assert read(BOREHOLE, units={"depth": "1", "velocity": "1"}, **flags).problem == Slab(200)


@pytest.mark.parametrize(("given", "other"), [("depth", "velocity"), ("shear_rate", "stress")])
def test_a_table_with_no_header_asks_for_the_other_column(read, given, other):
    with pytest.raises(InputError, match=f"Name its {other} with --column {other}=HEADER"):
        read(BOREHOLE, columns={given: 1})


@pytest.mark.parametrize(("unit", "value"), [("m/m", 0.5), ("m/km", 500), ("%", 50), ("‰", 500)])
def test_a_slope_as_a_ratio_is_a_gradient(read, unit, value):
    text = f"y [m],velocity [m/Ma],slope [{unit}]\n5,1e6,{value}\n"
    data = read(text, constants={"thickness": 9})
    assert (np.tan(data.forcing["slope"][0]), data.velocity[0] * YEAR) == pytest.approx((0.5, 1))


def cosine(position):
    return np.sin(np.pi * position) ** 2


def test_a_current_of_ones_own_is_saved_too(tmp_path):
    data = synthesize(
        "viscous-plastic", OceanShear(current=cosine, cells=30), cases={"ocean_speed": [0.5]}
    )
    data.save(tmp_path / "data.csv")
    back = read_data(tmp_path / "data.csv")
    assert back.digest() == data.digest()
    assert predict("viscous-plastic", back) == pytest.approx(data.velocity, rel=1e-7)
    assert read_data(tmp_path / "data.csv", current=cosine).digest() == data.digest()
    with pytest.raises(InputError, match=r"another current .* Remove --current"):
        read_data(tmp_path / "data.csv", current=lambda x: cosine(x) ** 2)


@pytest.mark.parametrize(("sliding", "y"), [(True, [50, 100]), (False, [0, 100])])
def test_sliding_and_other_parameters_are_saved_too(tmp_path, sliding, y):
    problem, others = Slab(100.0, 900.0, sliding=sliding), {"grain": [1e-3, 2e-3], "step": 3}
    data = VelocityData(problem, y, [1, 2], {"slope": 0.1}, parameters=others, units={"grain": "m"})
    data.save(tmp_path / "data.csv")
    assert read_data(tmp_path / "data.csv").digest() == data.digest()


def test_digests_are_those_that_old_checkpoints_hold():
    stress = StressData([1, 2], [3, 4], parameters={"grain": 2}, uncertainty=0.5)
    velocity = VelocityData(Slab(2.0, 900.0, sliding=True), [0, 1], [3, 4], {"slope": 0.5})
    assert [data.digest()[:16] for data in (stress, velocity)] == [
        "ae4c25bb19ad0e4a",
        "cab321c7d59f6adc",
    ]
