"""Settings that shorten the making of Firedrake's kernels, and change no result.

The meshes of the tests are tiny, so most of their time goes into making some 700 kernels.
"""

import gc
import importlib.util
import os
import subprocess
from pathlib import Path

# Those with which PyOP2 compiles. If they differ, gcc reads the plain header instead.
PYOP2_FLAGS = ["-fPIC", "-std=gnu11", "-march=native", "-O3", "-ffast-math"]


def collect_garbage_less_often():
    gc.set_threshold(100_000, 20, 20)


def configure(folder):
    """For this process and those that it starts, before any of them imports Firedrake."""
    os.environ.setdefault("LOOPY_NO_CACHE", "1")  # PyOP2 keeps the finished kernels anyway
    if "PYOP2_CFLAGS" not in os.environ and importlib.util.find_spec("petsc4py"):
        os.environ["PYOP2_CFLAGS"] = f"-O1 -include '{precompiled_header(folder)}'"


def precompiled_header(folder):
    """Reading petsc.h is two thirds of the C compiler's work on a kernel, so do it once."""
    import petsc4py

    petsc = petsc4py.get_config()
    header = folder / "kernel.h"
    header.write_text("#include <complex.h>\n#include <math.h>\n#include <petsc.h>\n")
    includes = [f"-I{Path(petsc['PETSC_DIR'], x, 'include')}" for x in ("", petsc["PETSC_ARCH"])]
    draft = folder / f"draft-{os.getpid()}"
    subprocess.run(["mpicc", "-c", *PYOP2_FLAGS, "-O1", *includes, header, "-o", draft], check=True)
    draft.replace(folder / "kernel.h.gch")
    return header
