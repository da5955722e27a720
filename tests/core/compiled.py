"""Compile a law's C or Fortran with every warning as an error, and run it."""

import subprocess

import numpy as np


def run_compiled(law, language, points, folder):
    """The five outputs by row."""
    count = len(points)
    if language == "c":
        arguments = ", ".join([*(f"x[{i}]" for i in range(count)), *(f"y + {i}" for i in range(5))])
        main = f"""#include <stdio.h>
            #include "law.c"
            int main(void) {{
              double x[{count}], y[5];
              for (int i = 0; scanf("%lf", x + i) == 1; i = (i + 1) % {count})
                if (i == {count - 1}) {{
                  flow_law_evaluate({arguments});
                  for (int k = 0; k < 5; k++) printf("%.17g ", y[k]);
                }}
              return flow_law_ranges[0][0] <= 0;
            }}"""
        names, compiler = (
            ["law.c", "main.c"],
            ["gcc", "-std=c99", "-Wshadow", "-Wmissing-prototypes", "main.c", "-lm"],
        )
    else:
        arguments = ", ".join(
            [*(f"x({i + 1})" for i in range(count)), *(f"y({i + 1})" for i in range(5))]
        )
        main = f"""program main
            use flow_law_module
            double precision :: x({count}), y(5)
            integer :: status
            if (flow_law_ranges(1, 1) <= 0) stop 1
            do
              read (*, *, iostat=status) x
              if (status /= 0) exit
              call flow_law_evaluate({arguments})
              write (*, '(5es26.17e3)') y
            end do
            end program"""
        names, compiler = ["law.f90", "main.f90"], ["gfortran", "-std=f2003", "law.f90", "main.f90"]
    law.export(folder / names[0], language)
    (folder / names[1]).write_text(main + "\n")
    built = subprocess.run(
        [*compiler, "-O1", "-Wall", "-Wextra", "-pedantic", "-Werror"],
        cwd=folder,
        capture_output=True,
        text=True,
    )
    assert (built.returncode, built.stderr) == (0, "")
    rows = "".join(
        " ".join(map(repr, row)) + "\n" for row in np.transpose(list(points.values())).tolist()
    )
    output = subprocess.run(
        [folder / "a.out"], input=rows, capture_output=True, text=True, check=True
    )
    return np.array(output.stdout.split(), dtype=float).reshape(-1, 5)
