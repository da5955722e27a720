"""Make mistakes on one rank only, and print what each rank raised: on_two_ranks.py FOLDER"""

import json
import sys
from pathlib import Path

import firedrake as fd
import numpy as np

from rheoexport.adapters.icepack import viscosity
from rheoexport.adapters.sea_ice import Closure, SeaIceSolver, rectangle
from rheoexport.adapters.stokes import Flowline, StokesSolver

FOLDER, LAST = Path(sys.argv[1]), fd.COMM_WORLD.rank == 1
mesh = rectangle(4e4, 4e4, 1e4)
flowline = Flowline([0, 1e3], [0, -50], [100, 50], columns=4, layers=2)


class OwnError(Exception):
    """Its two arguments keep it from being unpickled."""

    def __init__(self, what, where):
        super().__init__(f"{what} in {where}")


def failing(value):
    def function(*_):
        if LAST:
            raise OwnError("no data", "my function")
        return value

    return function


def shelf(hook, celsius=False):
    temperature = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    temperature.dat.data[:] = 1.0 if celsius and LAST else 260.0
    velocity = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1))
    hook(velocity=velocity, thickness=500.0, temperature=temperature)


def glacier(temperature, law="glen"):
    StokesSolver(law, flowline, parameters={"temperature": temperature})


def floe(**options):
    return SeaIceSolver(
        "viscous-plastic", Closure.viscous_plastic(), mesh, thickness=1, concentration=1, **options
    )


def restart():
    solver = floe()
    solver.save_restart(FOLDER / "restart.nc")
    solver.load_restart(FOLDER / ("absent.nc" if LAST else "restart.nc"))


MISTAKES = {
    "celsius field": lambda: shelf(viscosity("glen"), celsius=True),
    "celsius expression": lambda: shelf(
        viscosity("glen", temperature=lambda fields: 1 + fields["temperature"]), celsius=True
    ),
    "celsius function": lambda: glacier(lambda x, z: np.full_like(x, -5 if LAST else 260)),
    "source": lambda: shelf(viscosity("glen", enhancement=failing(2.0))),
    "parameter": lambda: glacier(failing(260.0)),
    "law": lambda: glacier(260.0, FOLDER / "absent.onnx" if LAST else "glen"),
    "wind": lambda: floe(wind=failing((1.0, 0.0))).step(600),
    "wind's shape": lambda: floe(wind=lambda x, y, t: (1, 2, 3)[: 2 + LAST]).step(600),
    "restart": restart,
    "output": lambda: floe().run(600, 600, output=FOLDER / "restart.nc" / "run"),
}

raised = {}
for name, mistake in MISTAKES.items():
    try:
        mistake()
    except Exception as error:
        raised[name] = str(error)
everywhere = fd.COMM_WORLD.gather(raised)
if everywhere:
    print(json.dumps(everywhere))
