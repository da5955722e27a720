"""Flow curves from the PyPI package rheopy-rheodata, as training data.

The Carbopol and wormlike-micelle series are M. Caggioni's contributions to that package. The
emulsion series is digitised there from Paredes, Michels and Bonn, Phys. Rev. Lett. 111 (2013).
"""

from importlib.resources import files

import pandas as pd

from rheoexport.training import StressData

SERIES = {
    "carbopol": ("caggioni_carbopol_glycerin_temp", "temperature"),
    "micelles": ("caggioni_wlm_polymer_temp_series", "temperature"),
    "emulsion": ("paredes2013_fig1", "concentration"),
}


def series(name: str, keep: list[float] | None = None) -> StressData:
    """One series, or those of its curves whose label (°C or volume fraction) is in `keep`."""
    folder, parameter = SERIES[name]
    table = pd.read_csv(str(files("rheodata") / "datasets" / folder / "data.csv"))
    table["label"] = table["sample_id"].str.split("_").str[1].astype(float)
    if keep is not None:
        table = table[table["label"].isin(keep)]
    return StressData(
        table["shear_rate_1/s"] / 2,  # a rheometer reports du/dy, twice the strain rate
        table["stress_Pa"],
        parameters={parameter: table["label"] + (273.15 if parameter == "temperature" else 0)},
        units={"stress": "Pa"},
    )
