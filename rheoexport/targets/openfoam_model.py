"""A law as a viscosity model that OpenFOAM compiles. Its parameters may then be fields."""

import re
from importlib.resources import files
from pathlib import Path
from string import Template

from rheoexport.errors import InputError
from rheoexport.file_kinds import SOURCE_CODE
from rheoexport.format.file import LawFile
from rheoexport.quantities import RATE
from rheoexport.targets import openfoam_case as case
from rheoexport.targets.c import evaluation
from rheoexport.targets.protocol import Extras, Options, Target, require_a_fluid
from rheoexport.targets.source import checked_prefix
from rheoexport.targets.tabulation import given_parameters

_SLOWEST = 1e-4  # of the lowest trained rate, below which the viscosity is constant, as in a table
_FOLDERS = {
    case.OPENCFD: ["transportModels", "transportModels/incompressible/lnInclude"],
    case.FOUNDATION: [
        "MomentumTransportModels/momentumTransportModels/lnInclude",
        "physicalProperties/lnInclude",
    ],
}
_LIBRARIES = {
    case.OPENCFD: "incompressibleTransportModels",
    case.FOUNDATION: "momentumTransportModels",
}


class OpenfoamModel(Target):
    """The law in C, ``openfoam.C``, and the class of one distribution. ``wmake`` builds them."""

    kind, suffixes = SOURCE_CODE, (".c",)

    def option_names(self, law: LawFile) -> tuple[str, ...]:
        return ("density", *law.metadata.parameters, "distribution", "prefix")

    def with_defaults(self, path: Path, options: Options) -> Options:
        return {**options, "distribution": case.distribution_of(path, options)}

    def write(self, law: LawFile, path: Path, options: Options) -> None:
        prefix, names = checked_prefix(options), law.metadata.parameters
        parts = [f"openfoam{end}.C" for end in ("", f"_{options['distribution']}")]
        template = "\n".join(files(__package__).joinpath(x).read_text("ascii") for x in parts)
        text = Template(template).substitute(
            prefix=prefix,
            count=len(names),
            names="".join(f'"{name}", ' for name in names),
            arguments="".join(f"x[{i}], " for i in range(len(names))),
        )
        path.write_text("\n".join([*evaluation(law, prefix), text]), encoding="ascii")

    def extras(self, law: LawFile, path: Path, options: Options) -> Extras:
        require_a_fluid(law, "OpenFOAM")
        if not re.fullmatch(r"\w+\.C", path.name, re.ASCII):
            raise InputError(
                f"{path}: for wmake, name the file in letters, digits and _, and end it in a "
                "capital .C, as in gel/gel.C."
            )
        if "density" not in options:
            raise InputError("OpenFOAM needs the kinematic viscosity. Add --set density=VALUE.")
        facts, distribution = law.metadata, str(options["distribution"])
        values = {name: "T" if name == "temperature" else name for name in facts.parameters}
        values |= {name: repr(x) for name, x in given_parameters(law, options).items()}
        entries = [
            f"density {case.density_of(options)!r};  // kg/m^3",
            f"minShearRate {_SLOWEST * 2 * facts.ranges[RATE][0]:.3g};  // 1/s",
            *(f"{name} {x};  // a field's name, or a number; in SI" for name, x in values.items()),
        ]
        folders = [*_FOLDERS[distribution], "finiteVolume/lnInclude", "meshTools/lnInclude"]
        includes = " \\\n".join(f"    -I$(LIB_SRC)/{folder}" for folder in folders)
        libraries = f"-lfiniteVolume -l{_LIBRARIES[distribution]}"
        name = case.DICTIONARIES[distribution]
        return Extras(
            {
                "Make/files": f"{path.name}\n\nLIB = $(FOAM_USER_LIBBIN)/lib{path.stem}\n",
                "Make/options": f"EXE_INC = \\\n{includes}\n\nLIB_LIBS = {libraries}\n",
                name: case.selecting(distribution, checked_prefix(options), entries),
                **case.beside(distribution),
            },
            f"Run wmake in the folder of {path.name}. In your case, use {name} as constant/{name},"
            f'\nand add to system/controlDict: libs ("lib{path.stem}.so");',
            "/* {} */",
        )
