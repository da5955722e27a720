"""Speed, as ratios measured side by side in one run.

python benchmarks/speed.py [NAME ...]

The names are slab, learn, shelf, hybrid, sliding, stokes, sea_ice, adjoint, unknowns, scaling and
million. By default all run.

Times are processor time, the least of several interleaved repeats. shelf, hybrid, sliding and
adjoint need icepack. Forms compile into an empty cache, so that a first solve is really cold.
"""

import functools
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

SCRATCH = tempfile.TemporaryDirectory()
os.environ |= {
    "PYOP2_CACHE_DIR": f"{SCRATCH.name}/c",
    "FIREDRAKE_TSFC_KERNEL_CACHE_DIR": f"{SCRATCH.name}/k",
}
os.environ |= {"XDG_CACHE_HOME": SCRATCH.name, "OMP_NUM_THREADS": "1"}
sys.path[:0] = [str(Path(__file__).parent.parent / folder) for folder in ("tests", "examples")]
WANTED, sys.argv = sys.argv[1:], sys.argv[:1]

import creep  # noqa: E402
import firedrake as fd  # noqa: E402
import numpy as np  # noqa: E402
import torch  # noqa: E402

import rheoexport  # noqa: E402
from rheoexport.training import Observations, Simulation, Slab, StressData, learn, synthesize  # noqa: E402


def clock():
    return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def seconds(action):
    start = clock()
    action()
    return clock() - start


def compare(title, actions, repeats=4, steps=None):
    """The first action is the yardstick. Each runs once cold, then warm.

    `steps` then gives the Newton steps of each, for the ratio per step.
    """
    cold = {name: seconds(action) for name, action in actions.items()}
    warm = np.min(
        [[seconds(action) for action in actions.values()] for _ in range(repeats)], axis=0
    )
    first, counts = next(iter(cold.values())), steps() if steps else None
    print(title)
    for k, ((name, initial), best) in enumerate(zip(cold.items(), warm, strict=True)):
        ratio = f"{best / warm[0]:.2f}×" if best > warm[0] / 5 else f"{warm[0] / best:.0f}× faster"
        line = f"  {name:22} warm {best:8.4f} s  {ratio:14} first {initial:5.1f} s  "
        line += f"{initial / first:.1f}×"
        if counts:
            line += f"  {counts[k]} steps, each {best / counts[k] / (warm[0] / counts[0]):.2f}×"
        print(line, flush=True)


def composite(rate, model="auto"):
    """A law of temperature, learned from 320 stresses with 1 % noise."""
    ranges = {name: creep.RANGES[name] for name in ("strain_rate", "temperature")}
    return learn(creep.table(creep.stress_of(rate), ranges, rows=320), model=model)


@functools.cache
def ice_law(name):
    if name == "two mechanisms":
        return composite(creep.mechanisms((1.8, 49e3, 0, 1e-10), (4, 120e3, 0, 1e-10)))
    if name == "four processes":  # Goldsby and Kohlstedt's at 1 mm, with kinks for its jumps
        return composite(functools.partial(creep.published("kink"), grain_size=1e-3))
    if name == "goldsby-kohlstedt":
        return rheoexport.load(name)
    cases = {"slope": [0.005, 0.01, 0.02, 0.04, 0.07], "temperature": [248, 253, 258, 263]}
    data = synthesize("glen", Slab(500, 917), kind="stress", cases=cases, noise=0.01)
    return learn(data, model=name)


def held(law):
    """Values for the parameters other than temperature."""
    values = {"grain_size": 1e-3, "pressure": 2e6}
    return {name: x for name, x in values.items() if name in law.parameters}


RICH = ("convex", "two mechanisms", "four processes", "goldsby-kohlstedt")


class ByHand(rheoexport.Law):
    """A law's units and ranges, with ψ and the tangent written directly in UFL."""

    def __init__(self, law, psi, tangent):
        self._file, self.psi, self.tangent = law.file, psi, tangent


def gradient_of(evaluation):
    return evaluation.gradient(2 * evaluation.residuals)


def slab():
    """One loss and gradient of the network for the 15 slab cases."""
    from rheoexport.graph.expr import variable
    from rheoexport.graph.to_ufl import to_ufl
    from rheoexport.training.assembly import assemble
    from rheoexport.training.inference.settings import Settings
    from rheoexport.training.inference.start import first_laws
    from rheoexport.training.sources.profiles import ProfileSource
    from rheoexport.training.sources.trial import Trial
    from rheoexport.training.taping import adjoint

    data = synthesize("glen-normalised", noise=0.05)
    (fit,) = first_laws(assemble(data), None, Settings(model="mlp"))
    generator, mesh = np.random.default_rng(0), fd.UnitIntervalMesh(50)
    V, R = fd.FunctionSpace(mesh, "CG", 1), fd.FunctionSpace(mesh, "R", 0)
    names = [f"_{k}" for k in range(len(fit.weights))]
    weights = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0, dim=len(names)))
    psi = fit.model.graph(np.array([variable(name) for name in names]))["psi"]
    T, force, u, v = fd.Function(R), fd.Function(R), fd.Function(V), fd.TestFunction(V)
    inputs = {"strain_rate": fd.sqrt(u.dx(0) ** 2 / 4 + 1e-60), "temperature": T}
    residual = (
        to_ufl(psi, inputs | {n: weights[k] for k, n in enumerate(names)}) * u.dx(0) / 2 * v.dx(0)
        - force * v
    )
    points = fd.FunctionSpace(fd.VertexOnlyMesh(mesh, data.y[:10, None]), "DG", 0)
    starts = [fd.Function(V) for _ in range(15)]

    def nearby():
        return fit.weights + 1e-4 * generator.standard_normal(len(names))

    def taped_per_case():
        weights.dat.data[:] = nearby()
        weights.create_block_variable()
        with adjoint.set_working_tape():
            adjoint.continue_annotation()
            control, loss = adjoint.Control(weights), 0
            for case, start in enumerate(starts):
                rows = slice(10 * case, 10 * case + 10)
                T.assign(data.parameters["temperature"][rows][0])
                force.assign(np.sin(data.forcing["slope"][rows][0]))
                u.assign(start)
                options = {"snes_linesearch_type": "cp", "snes_max_it": 200}
                fd.solve(
                    residual * fd.dx(degree=1) == 0,
                    u,
                    fd.DirichletBC(V, 0, 1),
                    solver_parameters=options,
                )
                start.assign(u, annotate=False)
                error = fd.assemble(fd.interpolate(u, points)) - fd.Function(
                    points, val=data.velocity[rows].copy()
                )
                loss += fd.assemble(error**2 * fd.dx) / data.velocity[rows].max() ** 2
            adjoint.pause_annotation()
            adjoint.ReducedFunctional(loss, control).derivative()

    def ours(solver):
        source = ProfileSource(data, solver)
        near = source.evaluate(Trial(fit))
        return lambda: gradient_of(source.evaluate(Trial(fit.at(nearby())), near=near))

    compare(
        slab.__doc__,
        {
            "taped solve per case": taped_per_case,
            "firedrake": ours("firedrake"),
            "batched": ours("batched"),
        },
        2,
    )


def command(data, *flags):
    data.save(f"{SCRATCH.name}/data.csv")
    arguments = ["learn", f"{SCRATCH.name}/data.csv", "-o", f"{SCRATCH.name}/law.onnx", *flags]
    # VmHWM belongs to the command alone; the usage that wait4 reports starts from our own memory.
    script = (
        "import atexit, runpy; atexit.register(lambda: print(open('/proc/self/status').read())); "
        "runpy.run_module('rheoexport', run_name='__main__')"
    )
    start = time.perf_counter()
    printed = subprocess.check_output([sys.executable, "-c", script, *arguments], text=True)
    peak = int(printed.split("VmHWM:")[1].split()[0]) / 2**20
    print(
        f"rheoexport learn, {len(data)} rows {' '.join(flags)}: {time.perf_counter() - start:.1f} "
        f"s by the clock, {peak:.2f} GB"
    )


def learn_command():
    command(synthesize("glen-normalised", noise=0.05))


def million():
    generator = np.random.default_rng(0)
    s, T = np.exp(generator.uniform(-30, -15, 10**6)), generator.uniform(240, 272, 10**6)
    stress = rheoexport.load("glen").stress(s, temperature=T) * (
        1 + 0.02 * generator.standard_normal(10**6)
    )
    command(StressData(s, stress, parameters={"temperature": T}, units={"stress": "Pa"}))


def icepack_solves(model, axes, cells, models):
    import glaciers
    import icepack

    from rheoexport.adapters.icepack import viscosity

    fields, options = glaciers.setup(model, axes, cells, temperatures=(250, 260))
    T = fields.pop("temperature")
    fluidity = fd.Function(T.function_space()).interpolate(icepack.rate_factor(T))
    hooks = {name: viscosity(ice_law(name), **held(ice_law(name))) for name in models}

    def action(hook, **more):
        flow = glaciers.MODELS[model](**({"viscosity": hook} if hook else {}))
        solvers.append(solver := icepack.solvers.FlowSolver(flow, **options))
        return lambda: solver.diagnostic_solve(**fields, **more)

    solvers = []
    actions = {"built-in Glen": action(None, fluidity=fluidity)} | {
        n: action(h, temperature=T) for n, h in hooks.items()
    }

    def steps():
        return [each._diagnostic_solver._solver.snes.getIterationNumber() for each in solvers]

    compare(f"icepack {model}, {cells} × {cells} P2", actions, 4, steps)


def icepack_friction(cells):
    """Sliding laws in a stream with icepack's own viscosity."""
    import glaciers
    import icepack

    from rheoexport.adapters.icepack import friction, matching_friction

    fields, options = glaciers.setup("stream", "xy", cells, temperatures=(250, 260))
    T = fields.pop("temperature")
    fields["fluidity"] = fd.Function(T.function_space()).interpolate(icepack.rate_factor(T))
    speed = np.geomspace(10, 2000, 60) / rheoexport.units.YEAR
    stress = 1e5 * (speed / (speed + 1e-5)) ** (1 / 3)
    stress *= 1 + 0.01 * np.random.default_rng(0).standard_normal(60)
    data = StressData(speed, stress, units={"speed": "m/s"})
    laws = {f"learned, {x}": learn(data, model=x) for x in ("weertman", "auto", "free-form")}
    solvers = [icepack.solvers.FlowSolver(icepack.models.IceStream(), **options)]
    actions = {"icepack's own friction": functools.partial(solvers[0].diagnostic_solve, **fields)}
    own = {"velocity": solvers[0].diagnostic_solve(**fields), "friction": fields.pop("friction")}
    for name, law in laws.items():
        model = icepack.models.IceStream(friction=friction(law))
        solvers.append(icepack.solvers.FlowSolver(model, **options))
        given = fields | {"friction_factor": matching_friction(law, **own)}
        actions[name] = functools.partial(solvers[-1].diagnostic_solve, **given)

    def steps():
        return [each._diagnostic_solver._solver.snes.getIterationNumber() for each in solvers]

    compare(f"icepack stream, {cells} × {cells} P2", actions, 4, steps)


def from_rest(newton, steps):
    def action():
        newton.state.zero()
        steps.append(newton.solve())

    return action


def assembly(newton):
    linear = newton._linear._ctx
    return lambda: (linear._assemble_jac(linear._jac), newton._measure())


def stokes():
    from arolla import valley

    from rheoexport.adapters.stokes import Flowline, StokesSolver

    def psi(s, temperature):
        return (3.985e-13 * fd.exp(-60e3 / 8.3144621 / temperature)) ** (-1 / 3) * s ** (-2 / 3)

    laws = {
        "hand-written Glen": ByHand(rheoexport.load("glen"), psi, lambda s, **p: psi(s, **p) / 3)
    } | {name: ice_law(name) for name in RICH}

    def newton(law, columns):
        return StokesSolver(
            law,
            Flowline(*valley(), columns=columns, layers=10),
            parameters={"temperature": lambda x, z: 250 + x / 500} | held(law),
        )._newton

    steps = []
    compare(
        "Stokes from rest, 200 × 10",
        {name: from_rest(newton(law, 200), steps) for name, law in laws.items()},
        2,
        lambda: steps[: len(laws)],
    )
    compare(
        "Stokes assembly", {f"{n} × 10": assembly(newton(laws["convex"], n)) for n in (200, 2000)}
    )


def sea_ice():
    from sea_ice_cyclone import SIDE, cyclone, learn_from_stresses

    from rheoexport.adapters.sea_ice import Closure, rectangle

    def psi(s, concentration):
        return 27500 * fd.exp(-20 * (1 - concentration)) / 4 / fd.sqrt(s * s + 2e-9**2)

    hibler = rheoexport.laws.hibler()
    by_hand = ByHand(hibler, psi, lambda s, **p: psi(s, **p) * 2e-9**2 / (s * s + 2e-9**2))
    learned = learn_from_stresses(hibler, 0)

    free = Closure.free_form(0.45, None, (0.9, 0.15, 2.0), tensile=0.05)

    def step(law, cells, closure=None):
        solver = cyclone(law, rectangle(SIDE, SIDE, SIDE / cells), closure=closure)
        solver.step(1800)
        newton = solver._newton
        print(
            f"  {cells}² cells: peak memory so far "
            f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB"
        )
        return lambda: (
            newton._linear.solve(),
            newton._next_stress.assemble(tensor=newton._scratch),
            newton._measure(),
        )

    small = step(learned, 64)
    compare(
        "One sea-ice Newton step, 64²",
        {
            "hand-written Hibler": step(by_hand, 64),
            "convex": small,
            "convex with a free-form yield curve": step(learned, 64, free),
            "Hibler's with a teardrop": step(hibler, 64, Closure.teardrop()),
        },
        8,
    )
    compare("The same at ten times the cells", {"64²": small, "202²": step(learned, 202)}, 2)


def adjoint():
    import glaciers
    import icepack
    import simulators

    from rheoexport.adapters.icepack import viscosity
    from rheoexport.training.assembly import assemble
    from rheoexport.training.inference.settings import Settings
    from rheoexport.training.inference.start import first_laws
    from rheoexport.training.sources.trial import Trial

    (fields, options), glen = glaciers.setup("shelf", "xy", 32, (250, 260)), rheoexport.load("glen")
    forward = icepack.solvers.FlowSolver(
        icepack.models.IceShelf(viscosity=viscosity(glen)), **options
    )
    points = simulators.scatter(20e3, 12e3, 500)
    seen = Observations(
        points, 1.1 * simulators.sample(forward.diagnostic_solve(**fields), points), unit="m/a"
    )
    simulation = Simulation(
        lambda law: glaciers.solve("shelf", viscosity(law), fields, options), seen, "m/a"
    )
    problem, generator = assemble(simulation, glen), np.random.default_rng(0)
    (law,) = first_laws(problem, glen, Settings())

    def nearby():
        step = 0.01 * generator.standard_normal(len(law.weights))
        return problem.sources[0].evaluate(Trial(law.at(law.weights + step)))

    def gradient():
        gradient_of(nearby())

    compare(
        "A 32 × 32 P2 shelf",
        {
            "forward solve": lambda: forward.diagnostic_solve(**fields),
            "loss and gradient": gradient,
            "loss and Jacobian": lambda: nearby().jacobian(),
        },
    )
    for count in (20, 40, 60):
        for _ in range(20):
            gradient()
        print(
            f"  after {count} more: "
            f"{int(Path('/proc/self/statm').read_text().split()[1]) / 256:.0f} MB"
        )


def unknowns():
    """A shelf with unknown softness and thickness at each vertex, and then ten times the cells."""
    from rheoexport.adapters.shelf.solver import solve_shelf
    from rheoexport.training import Unknown
    from rheoexport.training.assembly import assemble
    from rheoexport.training.inference.problem import Estimate
    from rheoexport.training.inference.settings import Settings
    from rheoexport.training.inference.solver import Solver
    from rheoexport.training.inference.start import first_laws

    glen, generator = rheoexport.laws.glen(rate_factor=2e-25), np.random.default_rng(0)

    def actions(across):
        mesh = fd.RectangleMesh(3 * across // 2, across, 60e3, 40e3)
        (x, y), linear = fd.SpatialCoordinate(mesh), fd.FunctionSpace(mesh, "CG", 1)
        given = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 2))
        given.interpolate(fd.as_vector([1200 * y / 40e3 * (1 - y / 40e3), 0]))
        starts = {
            "enhancement": fd.Function(linear).assign(1),
            "thickness": fd.Function(linear).interpolate(700 - 350 * x / 60e3),
        }

        def run(law, enhancement, thickness):
            return solve_shelf(law, given, thickness, [1, 3, 4], enhancement)

        points = generator.uniform(0.02, 0.98, (10 * mesh.num_cells(), 2)) * [60e3, 40e3]
        seen = Observations(points, np.full(points.shape, 200.0), unit="m/a")
        fitted = {name: Unknown(start) for name, start in starts.items()}
        problem = assemble(Simulation(run, seen, "m/a", unknowns=fitted), glen)
        first = problem.first_estimate(first_laws(problem, glen, Settings())[0]).trial

        def evaluated():
            step = 0.01 * generator.standard_normal(len(first.vector))
            return problem.sources[0].evaluate(first.at(first.vector + step))

        def evidence():
            step = 0.01 * generator.standard_normal(len(first.vector))
            return Solver(problem).linearise(Estimate(first.at(first.vector + step))).score

        return {
            f"{mesh.num_cells()} cells: warm solve": evaluated,
            "loss and gradient": lambda: gradient_of(evaluated()),
            "loss and evidence": evidence,
        }

    small, large = actions(32), actions(102)
    for each in (small, large):
        compare("A shelf with two unknown fields, and ten pixels to a cell", each, repeats=2)
    for name in list(small)[1:]:
        compare(name, {"few cells": small[name], "ten times": large[name]}, repeats=1)
    print(f"  peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f} GB")


def scaling():
    for law, problem, forcing, ends in (
        ("glen-normalised", "slab", "slope", (0.01, 0.1)),
        ("viscous-plastic", "ocean-shear", "ocean_speed", (0.05, 2)),
    ):
        sizes = {"base": (5, 10), "10 × the cases": (50, 10), "10 × the points": (5, 100)}
        tables = {
            n: synthesize(
                law, problem, cases={forcing: np.geomspace(*ends, c)}, points=p, noise=0.05
            )
            for n, (c, p) in sizes.items()
        }
        compare(
            f"learn, {problem}",
            {name: lambda data=data: learn(data) for name, data in tables.items()},
            1,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", rheoexport.ExtrapolationWarning)
    torch.set_num_threads(1)
    BENCHMARKS = {
        f.__name__: f for f in (slab, stokes, sea_ice, adjoint, unknowns, scaling, million)
    } | {
        "learn": learn_command,
        "shelf": lambda: icepack_solves("shelf", "xy", 64, (*RICH, "mlp")),
        "sliding": lambda: icepack_friction(64),
        "hybrid": lambda: icepack_solves("hybrid", "xyz", 16, ("convex",)),
    }
    for name in WANTED or BENCHMARKS:
        BENCHMARKS[name]()
