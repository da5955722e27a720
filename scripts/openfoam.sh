#!/usr/bin/env bash
# Install the system's OpenFOAM package.
set -euo pipefail
source "$(dirname "$0")/steps.sh"
apt_install openfoam
