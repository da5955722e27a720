"""No setting or column goes unused in silence."""

import numpy as np
import pytest
from flow_tables import CLEAN, lines, sweep

from rheoexport import InputError
from rheoexport.training import (
    read_data,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


PROFILE = "y [m],velocity [m/a],slope [deg],thickness [m]\n5,1,3,10\n8,2,3,10\n"
STRIP = "y [km],velocity [m/s],ocean_speed [m/s]\n5,0.1,0.5\n50,0.3,0.5\n"


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (PROFILE, {"constants": {"thickness": 20}}, "another thickness. Remove --set thickness=20"),
        (PROFILE, {"constants": {"slope": "4deg"}}, "another slope"),
        (CLEAN, {"constants": {"temperature": "20degC"}}, "another temperature"),
        (CLEAN, {"constants": {"slope": 0.1}}, "slope does not apply"),
        (CLEAN, {"constants": {"thickness": 2}}, "thickness does not apply"),
        (STRIP, {"constants": {"sliding": True}}, "sliding does not apply"),
        (PROFILE, {"constants": {"wind_speed": 3}}, "wind_speed does not apply"),
        (PROFILE, {"current": np.sin}, "Remove --current"),
        (CLEAN, {"blocks": ["gel"]}, "no step with stress data is called 'gel'"),
        (CLEAN, {"columns": {"stress": "Load"}}, "no column 'Load'"),
        (CLEAN, {"columns": {"stress": 9}}, "no column '9'"),
        (CLEAN, {"columns": {"stress": 1, "shear_rate": 1}}, "column 1 is given for both"),
        (CLEAN, {"columns": {"slope": "@file"}}, "only a parameter"),
        (CLEAN, {"parameters": ["grain"]}, "found no grain"),
        ("id,shear_rate,stress\na,1,2\n", {"parameters": ["id"]}, "holds no numbers"),
        (
            "y,depth,velocity,slope,thickness\n5,5,1,0.1,20\n",
            {"units": {"y": "m", "depth": "m", "velocity": "m/s"}},
            "add up to 10",
        ),
    ],
)
def test_settings_that_are_refused(read, text, flags, message):
    with pytest.raises(InputError, match=message):
        read(text, **flags)


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (CLEAN, {"units": {"viscosity": "cP"}}, "--unit viscosity has no effect"),
        (CLEAN, {"units": {"stress": "kPa"}}, r"read in \[kPa\] as asked"),
        (CLEAN, {"problem": "slab"}, "--problem has no effect"),
        (CLEAN, {"problem": "ocean-shear"}, "--problem has no effect"),
        (CLEAN, {"current": np.sin}, "--current has no effect"),
        (CLEAN, {"columns": {"temperature": "@file"}}, "--column temperature has no effect"),
        (
            "shear_rate,stress,v\n1,2,3\n",
            {"columns": {"velocity": "v"}},
            "--column velocity has no",
        ),
        (PROFILE, {"convention": "uniaxial"}, "--convention has no effect"),
        (STRIP, {"constants": {"air_drag": 2e-3}}, "air_drag has no effect without wind"),
        (
            lines("shear_rate,stress,grain", sweep("{g},{tau},1"), sweep("{g},{tau},2")),
            {},
            "'grain'",
        ),
    ],
)
def test_settings_that_draw_a_warning(read, text, flags, message):
    with pytest.warns(UserWarning, match=message):
        read(text, **flags)


@pytest.mark.parametrize("flag", ["decimal", "separator"])
def test_flags_for_text_have_no_effect_on_numbers(flag):
    with pytest.warns(UserWarning, match=f"--{flag} has no effect"):
        read_data({"shear_rate": [1, 2], "stress": [3, 4]}, **{flag: "comma"})


def test_a_setting_may_repeat_the_file_or_fill_in_for_one(read, tmp_path):
    assert read(PROFILE, constants={"thickness": "0.01 km"}).problem.thickness == 10
    names = [tmp_path / "gel_20C.csv", tmp_path / "gel_40C.csv", tmp_path / "gel.csv"]
    for name in names:
        name.write_text("shear_rate,stress\n1,2\n")
    data = read_data(names, constants={"temperature": "60degC"})
    assert data.parameters["temperature"] == pytest.approx([293.15, 313.15, 333.15])
    with pytest.raises(InputError, match=r"gel_40C.csv, file name: it gives another temperature"):
        read_data(names[:2], constants={"temperature": "20degC"})


def test_unused_columns_are_named_even_without_a_header(read):
    data = read("1,2,3\n2,3,4\n", columns={"shear_rate": 1, "stress": 2})
    assert "Columns not used: number 3." in " ".join(data.notes)


def test_a_unit_for_one_file_does_not_override_anothers(tmp_path):
    names = [tmp_path / "bare.csv", tmp_path / "kelvin.csv"]
    names[0].write_text("shear_rate,stress,T\n1,2,20\n")
    names[1].write_text("shear_rate,stress,T [K]\n1,2,300\n")
    data = read_data(names, units={"temperature": "degC"})
    assert data.parameters["temperature"] == pytest.approx([293.15, 300])
