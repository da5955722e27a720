# Sourced by the set-up scripts: run a long step quietly, with progress, and report a failure.

CACHE="${RHEOEXPORT_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/rheoexport}"
SCRIPTS="$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)"
# The Makefile names the release of Firedrake and its environment.
FIREDRAKE=${FIREDRAKE:-2025.10}
VENV="$(dirname "$SCRIPTS")/${ENVIRONMENT:-.venv}"
PINS="$SCRIPTS/firedrake-$FIREDRAKE.txt"
export PIP_DISABLE_PIP_VERSION_CHECK=1

# step TITLE LOG COMMAND...: run COMMAND with its output in LOG.
step() {
    local title=$1 log=$2 start=$SECONDS shown=$SECONDS pid
    shift 2
    mkdir -p "$(dirname "$log")"
    echo "==> $title"
    (set -e; "$@") >"$log" 2>&1 </dev/null &
    pid=$!
    # A background job ignores Ctrl-C, so pass the interruption on to it and its children.
    trap 'stop_tree $pid; echo "Interrupted. Run the same command to resume." >&2; exit 130' INT TERM
    while kill -0 "$pid" 2>/dev/null; do
        sleep 0.2
        if ((SECONDS - shown >= 20)); then
            shown=$SECONDS
            echo "    $((SECONDS - start)) s: $(tail -n 1 "$log" | tr -d '\r' | cut -c 1-80)"
        fi
    done
    trap - INT TERM
    if ! wait "$pid"; then
        tail -n 25 "$log" >&2
        echo "FAILED: $title. The full log is $log." >&2
        echo "Fix the cause and run the same command again; finished steps are kept." >&2
        exit 1
    fi
    echo "    done in $((SECONDS - start)) s"
}

stop_tree() {
    local child children
    children=$(cat /proc/"$1"/task/*/children 2>/dev/null || true)
    kill "$1" 2>/dev/null || true
    for child in $children; do stop_tree "$child"; done
}

# apt_install PACKAGE...: install those of the Debian packages that are missing.
apt_install() {
    local package missing=() sudo=()
    if ! command -v apt-get >/dev/null; then
        echo "This set-up needs Debian or Ubuntu. Elsewhere, install Firedrake from" >&2
        echo "https://www.firedrakeproject.org/install.html and run: pip install '.[train]'" >&2
        exit 1
    fi
    for package in "$@"; do
        dpkg-query -W -f='${Status}' "$package" 2>/dev/null | grep -q 'ok installed' ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    if ((EUID != 0)); then
        sudo=(sudo)
        sudo -v || { echo "Ask an administrator to run: apt-get install ${missing[*]}" >&2; exit 1; }
    fi
    step "Updating the package lists" "$CACHE/logs/apt-update.log" "${sudo[@]}" apt-get update
    step "Installing ${#missing[@]} system packages" "$CACHE/logs/apt.log" \
        "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y --no-install-recommends "${missing[@]}"
}

# apt_name PYTHON: Debian's name for that interpreter, such as python3.11.
apt_name() { "$1" -c 'import sys; print("python%d.%d" % sys.version_info[:2])'; }

# need_headers PYTHON: install its C headers, unless it has its own, as pyenv's and conda's do.
need_headers() {
    local folder
    folder=$("$1" -c 'import sysconfig; print(sysconfig.get_path("include"))')
    [[ -e "$folder/Python.h" ]] || apt_install "$(apt_name "$1")-dev"
}

# default_python: the system's, if it will do. It is built with optimisations that pyenv's lacks,
# and so makes Firedrake's kernels about a fifth faster.
default_python() {
    local check='import ensurepip, sys; sys.exit(sys.version_info < (3, 11))'
    if /usr/bin/python3 -c "$check" 2>/dev/null; then echo /usr/bin/python3; else echo python3; fi
}

# make_environment: create $VENV with $PYTHON, or check that the one there was made with it.
make_environment() {
    local python=${PYTHON:-$(default_python)} name=${VENV##*/}
    [[ -x "$VENV/bin/pip" && -z "${PYTHON:-}" ]] && return
    command -v "$python" >/dev/null || apt_install "${python##*/}"
    if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
        echo "rheoexport needs Python 3.11 or newer. Name one: make PYTHON=python3.11 ..." >&2
        exit 1
    fi
    if [[ ! -x "$VENV/bin/pip" ]]; then
        "$python" -c 'import ensurepip' 2>/dev/null || apt_install "$(apt_name "$python")-venv"
        step "Creating $name" "$CACHE/logs/venv.log" "$python" -m venv "$VENV"
        echo '*' >"$VENV/.gitignore"
    elif [[ "$(apt_name "$python")" != "$(apt_name "$VENV/bin/python")" ]]; then
        echo "$name was made with another Python than $python. Remove $name and run again." >&2
        exit 1
    fi
}

# pip_install ARGUMENT...: install into $VENV. Unlike pip, compile bytecode on all cores.
pip_install() {
    "$VENV/bin/python" -m pip install --constraint "$PINS" --no-compile "$@"
    # Some packages ship templates and samples that are not valid Python.
    "$VENV/bin/python" -m compileall -qq -j 0 -x '/tests?/' "$VENV/lib" || true
}
