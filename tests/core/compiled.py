"""Compile a law's C or Fortran with every warning as an error, and run it."""

import subprocess

import numpy as np


def build(command, folder):
    strict = ["-Wall", "-Wextra", "-pedantic", "-Werror"]
    built = subprocess.run([*command, *strict], cwd=folder, capture_output=True, text=True)
    assert (built.returncode, built.stderr) == (0, "")


def run_compiled(law, language, points, folder, suffix=".f90", prefix="flow_law", outputs=5):
    """The outputs by row. `suffix` is that of a Fortran file."""
    count = len(points)
    if language == "c":
        arguments = ", ".join(
            [*(f"x[{i}]" for i in range(count)), *(f"y + {i}" for i in range(outputs))]
        )
        main = f"""#include <stdio.h>
            #include "law.c"
            int main(void) {{
              double x[{count}], y[{outputs}];
              for (int i = 0; scanf("%lf", x + i) == 1; i = (i + 1) % {count})
                if (i == {count - 1}) {{
                  {prefix}_evaluate({arguments});
                  for (int k = 0; k < {outputs}; k++) printf("%.17g ", y[k]);
                }}
              return {prefix}_ranges[0][0] <= 0;
            }}"""
        names, compiler = (
            ["law.c", "main.c"],
            ["gcc", "-std=c99", "-Wshadow", "-Wmissing-prototypes", "main.c", "-lm"],
        )
    else:
        arguments = ", &\n".join(
            [*(f"x({i + 1})" for i in range(count)), *(f"y({i + 1})" for i in range(outputs))]
        )
        main = f"""program main
            use {prefix}_module
            double precision :: x({count}), y({outputs})
            integer :: status
            if ({prefix}_ranges(1, 1) <= 0) stop 1
            do
              read (*, *, iostat=status) x
              if (status /= 0) exit
              call {prefix}_evaluate({arguments})
              write (*, '(5es26.17e3)') y
            end do
            end program"""
        names, compiler = (
            [f"law{suffix}", "main.f90"],
            ["gfortran", "-std=f2003", f"law{suffix}", "main.f90"],
        )
    law.export(folder / names[0], language, prefix=prefix)
    (folder / names[1]).write_text(main + "\n")
    build([*compiler, "-O1"], folder)
    rows = "".join(
        " ".join(map(repr, row)) + "\n" for row in np.transpose(list(points.values())).tolist()
    )
    output = subprocess.run(
        [folder / "a.out"], input=rows, capture_output=True, text=True, check=True
    )
    return np.array(output.stdout.split(), dtype=float).reshape(-1, outputs)
