"""A law learned from made-up borehole profiles in physical units, for the icepack examples."""

from pathlib import Path

import numpy as np
import pandas as pd

from rheoexport.training import Slab, learn, read_data, synthesize

YEAR = 365.25 * 86400


def learn_from_boreholes(out: Path, noise: float):
    """Write the table as a glaciologist might have it, read it back, and learn from it."""
    cases = {
        "slope": [0.005, 0.01, 0.02, 0.04, 0.07],
        "temperature": np.linspace(248.15, 270.15, 8),
    }
    data = synthesize("glen", Slab(thickness=500, density=917), cases=cases, noise=noise)
    table = {
        "depth [m]": 500 - data.y,
        "velocity [m/a]": YEAR * data.velocity,
        "slope [deg]": np.degrees(data.forcing["slope"]),
        "temperature [degC]": data.parameters["temperature"] - 273.15,
    }
    out.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(table).to_csv(out / "boreholes.csv", index=False)
    law = learn(
        read_data(out / "boreholes.csv", constants={"thickness": 500, "density": 917}), name="ice"
    )
    law.save(out / "ice.onnx")
    return law
