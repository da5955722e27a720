#!/usr/bin/env bash
# Make an environment with each dependency at the lower bound that pyproject.toml states.
set -euo pipefail
source "$(dirname "$0")/steps.sh"
cd "$SCRIPTS/.."

make_environment
command -v mpiexec >/dev/null || apt_install openmpi-bin
PINS="$VENV/lowest.txt"
"$VENV/bin/python" scripts/lower_bounds.py pyproject.toml >"$PINS"
step "Installing the lower bounds" "$CACHE/logs/lowest.log" pip_install --editable ".[test,mpi]"
