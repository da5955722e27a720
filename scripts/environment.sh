#!/usr/bin/env bash
# Make .venv and install the project in it with one extra: environment.sh EXTRA
set -euo pipefail
source "$(dirname "$0")/steps.sh"
cd "$SCRIPTS/.."
PYTHON=${PYTHON:-python3}
EXTRA=$1

command -v "$PYTHON" >/dev/null || apt_install python3
if ! "$PYTHON" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
    echo "rheoexport needs Python 3.11 or newer. Name one: make PYTHON=python3.11 ..." >&2
    exit 1
fi
if [[ ! -x "$VENV/bin/pip" ]]; then
    "$PYTHON" -c 'import ensurepip' 2>/dev/null || apt_install python3-venv
    step "Creating .venv" "$CACHE/logs/venv.log" "$PYTHON" -m venv "$VENV"
fi

WANTED=$(cat pyproject.toml scripts/constraints.txt | cksum)
if [[ "$(cat "$VENV/installed-$EXTRA" 2>/dev/null)" != "$WANTED" ]]; then
    step "Installing Python packages" "$CACHE/logs/pip.log" pip_install --editable ".[$EXTRA]"
    echo "$WANTED" >"$VENV/installed-$EXTRA"
fi
