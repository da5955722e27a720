"""What a column means, and its unit."""

import numpy as np
import pytest
from flow_tables import CLEAN, YEAR, assert_clean, assert_gel, headed, lines, sweep

from rheoexport import InputError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize(
    ("text", "message", "fix"),
    [
        (
            CLEAN.replace(" [degC]", ""),
            "--unit temperature=degC",
            {"units": {"temperature": "degC"}},
        ),
        (CLEAN.replace(" [1/s]", ""), "--unit shear_rate=UNIT", {"units": {"shear_rate": "1/s"}}),
        (CLEAN.replace("[Pa]", "[MPA]"), "milli or mega", {"units": {"stress": "Pa"}}),
        (CLEAN.replace("[Pa]", "[m]"), "not a unit of stress", {"units": {"stress": "Pa"}}),
        (
            headed("rate,load [Pa],temperature [C]"),
            "--column shear_rate=HEADER",
            {"columns": {"shear_rate": "rate", "stress": 2}, "units": {"shear_rate": "1/s"}},
        ),
        (CLEAN.replace("40.25", "4o.25"), r"'stress \[Pa\]', line 3: '4o.25'", None),
        (CLEAN.replace(".", ","), "line 2: it has more cells", None),
        ("strain_rate;stress\n1;1,250\n2;2,500\n", "--decimal comma", None),
        ("strain_rate,stress,concentration\n1,2,85\n", "--unit concentration=percent", None),
        ("strain_rate,stress,viscosity\n1,2,2\n2,3,1.5\n", "--column shear_rate=1", None),
        ("y,velocity,slope\n0.5,1,4\n", "--unit slope=deg", None),
        ("y [m],velocity [m/a],slope\n5,1,0.1\n", "--set thickness", None),
        ("", "no rows of data", None),
    ],
)
def test_what_is_ambiguous_names_the_cause_and_the_fix(read, text, message, fix):
    with pytest.raises(InputError, match=f"data.csv.*{message}"):
        read(text)
    if fix:
        assert_clean(read(text, **fix))


def test_creep_conventions(read):
    """Both describe one uniaxial test, so both must give its invariants."""
    rate, stress = np.diag([-2e-9, 1e-9, 1e-9]), np.diag([-2e5, 1e5, 1e5])
    effective = [np.sqrt(np.sum(x**2) / 2) for x in (rate, stress)]
    octahedral = [np.sqrt(np.sum(x**2) / 3) for x in (rate, stress)]
    tables = [
        read(f"axial strain rate [1/yr],axial stress [MPa]\n{-2e-9 * YEAR},-0.3\n"),
        read("strain_rate [1/s],stress [kPa]\n2e-9,300\n", convention="uniaxial"),
        read("octahedral strain rate [1/s],octahedral stress [Pa]\n{},{}\n".format(*octahedral)),
    ]
    for data in tables:
        assert [data.strain_rate[0], data.stress[0]] == pytest.approx(effective, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("τ in Pa\tɣ̇ in 1/s", "{tau}\t{g}"),
        ("τw (Pa)\tγ̇w (s⁻¹)\tη (Pa·s)", "{tau}\t{g}\t{eta}"),
        ("時間\tせん断速度\tせん断応力\n[s]\t[1/s]\t[Pa]", "{t}\t{g}\t{tau}"),
        ("Scherrate [1/s]\tViskosität [Pas]", "{g}\t{eta}"),
        # In none of the vocabulary's languages: the units must tell.
        ("Aika\tJännitys\tNopeus\n[s]\t[Pa]\t[1/s]", "{t}\t{tau}\t{g}"),
        ("Hız (1/s)\tGerilme (Pa)\tViskozite (Pa·s)", "{g}\t{tau}\t{eta}"),
        ("Shear rate (1/s)\tN1 (Pa)\tσ (Pa)", "{g}\t7\t{tau}"),
    ],
)
def test_other_languages_and_symbols(read, header, form):
    assert_gel(read(lines(header, sweep(form))))


@pytest.mark.parametrize(
    "header",
    [
        "ε̇ (1/s),σ (MPa),Time (s)",
        "Rate (1/s),Load (Pa),Point",
        "Shear rate (1/s),Normal stress (Pa),Time (s)",
        "log shear rate (1/s),Shear stress (Pa),Time (s)",
        "Shear rate ×10³ (1/s),Shear stress (Pa),Time (s)",
        "Spindle (1/min),Shear stress (Pa),Time (s)",
        "γ,Shear stress (Pa),Time (s)",
    ],
)
def test_a_unit_alone_does_not_settle_these(read, header):
    with pytest.raises(InputError, match="under known headers"):
        read(lines(header, sweep("{g},{tau},{t}")))


def test_three_columns_that_disagree(read):
    rows = sweep("{g},{tau},{eta}")
    with pytest.warns(UserWarning, match="viscosity is 0.001 times"):
        assert_gel(read(lines("shear rate (1/s),stress (Pa),viscosity (cP)", rows)))
    with pytest.raises(InputError, match=r"viscosity is 0.001 times .* --column"):
        read(lines("Hız (1/s),Gerilme (Pa),Viskozite (cP)", rows))


@pytest.mark.parametrize(
    ("rate", "stress", "size"), [("SR_1/s", "SS_dyne/cm2", 10), ("D in s-1", "load_kPa", 1e-3)]
)
def test_a_mapped_column_keeps_its_unit(read, rate, stress, size):
    text = lines(f"speed_RPM,{rate},{stress}", sweep("{k},{g},{tau}", size))
    assert_gel(read(text, columns={"shear_rate": rate, "stress": stress}))
    with pytest.raises(InputError, match="speed of rotation"):
        read(text, columns={"shear_rate": "speed_RPM", "stress": stress})


@pytest.mark.parametrize(
    ("name", "rate", "stress"),
    [
        ("Differential stress", 0.75**0.5, 3**-0.5),
        ("σ1-σ3", 0.75**0.5, 3**-0.5),
        ("tau_oct", 1.5**0.5, 1.5**0.5),
    ],
)
def test_a_mapped_column_keeps_its_convention(read, name, rate, stress):
    data = read(f"{name} (MPa),Strain rate (1/s)\n1,1e-7\n", columns={"stress": name})
    assert (data.strain_rate[0] / 1e-7, data.stress[0] / 1e6) == pytest.approx((rate, stress))


@pytest.mark.parametrize(
    ("unit", "size"),
    [("1/Ma", 1e-6 / YEAR), ("1/Myr", 1e-6 / YEAR), ("10⁻⁶ s⁻¹", 1e-6), ("%/d", 0.01 / 86400)],
)
def test_the_unit_in_a_header_is_read_in_full(read, unit, size):
    data = read(f"strain_rate [{unit}],stress [Mbar]\n1,1\n")
    assert (data.strain_rate[0] / size, data.stress[0]) == pytest.approx((1, 1e11))


@pytest.mark.parametrize("header", ["shear_rate [rpm]", "shear_rate_rpm", "Shear rate (rad/s)"])
def test_a_spindles_speed_is_no_shear_rate(read, header):
    text = f"{header},stress [Pa]\n10,1\n"
    with pytest.raises(InputError, match=r"no shear rate.*--unit shear_rate="):
        read(text)
    assert read(text, units={"shear_rate": "1.7 1/s"}).strain_rate == pytest.approx([8.5])


def test_units_that_cannot_be_read_do_not_make_a_table_dimensionless(read):
    with pytest.raises(InputError, match="'1/с' is not a unit of shear_rate"):
        read("Скорость сдвига;Напряжение сдвига\n1/с;Па\n1;2\n")


def test_parameters_in_units_that_only_look_known(read):
    text, names = "shear_rate,stress,salt [ppt],acidity [pH]\n1,2,35,7\n", ["salt", "acidity"]
    with pytest.raises(InputError, match="per thousand or per trillion: write permille"):
        read(text, parameters=names)
    data = read(text, parameters=names, units={"salt": "permille"})
    assert [(data.parameters[x][0], data.units[x]) for x in names] == [(0.035, "1"), (7, "1")]


@pytest.mark.parametrize("header", ["SR_1/sek", "V_cP"])
def test_a_mapped_column_with_a_wrong_unit_is_not_dimensionless(read, header):
    with pytest.raises(InputError, match="is not a unit of shear_rate"):
        read(f"{header},load\n1,2\n", columns={"shear_rate": 1, "stress": 2})


@pytest.mark.parametrize("name", ["Shear rate", "log rate", "rate ×10⁶"])
def test_a_mapped_column_whose_name_says_otherwise(read, name):
    with pytest.warns(UserWarning, match="its name says otherwise"):
        read(f"{name} (1/s),stress (Pa)\n1,2\n", columns={"strain_rate": 1})
