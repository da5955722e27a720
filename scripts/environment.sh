#!/usr/bin/env bash
# Make the environment and install the project in it with one extra: environment.sh EXTRA
set -euo pipefail
source "$(dirname "$0")/steps.sh"
cd "$SCRIPTS/.."
EXTRA=$1

make_environment
WANTED=$(cat pyproject.toml scripts/constraints.txt "$PINS" | cksum)
if [[ "$(cat "$VENV/installed-$EXTRA" 2>/dev/null)" != "$WANTED" ]]; then
    step "Installing Python packages" "$CACHE/logs/pip.log" pip_install --editable ".[$EXTRA]"
    echo "$WANTED" >"$VENV/installed-$EXTRA"
fi
