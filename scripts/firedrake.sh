#!/usr/bin/env bash
# Build PETSc and Firedrake once, in the user's cache folder, and install them into $VENV.
set -euo pipefail
source "$(dirname "$0")/steps.sh"

pinned() { sed -n "s/^$1==//p" "$PINS"; }
PYTHON="$VENV/bin/python"
ABI=$("$PYTHON" -c 'import sys; print(sys.implementation.cache_tag)')
BUILD="$CACHE/firedrake-$(pinned firedrake)-petsc-$(pinned petsc)-$ABI"
WHEELS="$BUILD/wheels"
PIP=("$BUILD/tools/bin/python" -m pip)

apt_install build-essential gfortran cmake libopenmpi-dev openmpi-bin libopenblas-dev \
    libhdf5-openmpi-dev libmumps-ptscotch-dev libptscotch-dev libscalapack-openmpi-dev \
    libsuitesparse-dev libhwloc-dev zlib1g-dev pkg-config bison flex
need_headers "$PYTHON"

HDF5_DIR="/usr/lib/$(gcc -print-multiarch)/hdf5/openmpi"
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
unset PETSC_DIR PETSC_ARCH

# once NAME TITLE: run the function NAME unless an earlier run finished it.
once() {
    [[ -e "$BUILD/done/$1" ]] && return
    step "$2" "$BUILD/logs/$1.log" "$1"
    touch "$BUILD/done/$1"
}

build_tools() {
    local newer=(firedrake-rtree)
    [[ $FIREDRAKE == 2025.10 ]] && newer=()
    "$PYTHON" -m venv --clear "$BUILD/tools"
    "${PIP[@]}" install -c "$PINS" 'setuptools>=77,<81' wheel numpy Cython mpi4py pkgconfig \
        pybind11 petsctools rtree scikit-build-core hatchling "${newer[@]}"
}

petsc_configure() {
    rm -rf "$BUILD/source"
    mkdir -p "$BUILD/source"
    cd "$BUILD/source"
    # The source archive of PyPI's petsc is the full PETSc source.
    "${PIP[@]}" download -c "$PINS" --no-deps --no-build-isolation --no-binary petsc petsc
    tar --strip-components=1 -xf petsc-*.tar.gz
    "$PYTHON" ./configure --prefix="$BUILD/petsc" --with-debugging=0 --with-c2html=0 --with-x=0 \
        --with-shared-libraries=1 --with-fortran-bindings=0 --with-strict-petscerrorcode \
        COPTFLAGS=-O2 CXXOPTFLAGS=-O2 FOPTFLAGS=-O2 \
        --with-hdf5-dir="$HDF5_DIR" --with-zlib --with-hwloc \
        --with-scalapack-lib=-lscalapack-openmpi \
        --with-ptscotch-include=/usr/include/scotch \
        --with-ptscotch-lib="-lptesmumps -lptscotch -lptscotcherr -lscotch" \
        --with-mumps-include=/usr/include \
        --with-mumps-lib="$(printf -- '-l%s_ptscotch ' {d,s,c,z}mumps mumps_common pord)" \
        --with-suitesparse-include=/usr/include/suitesparse \
        --with-suitesparse-lib="-lspqr -lumfpack -lamd -lcholmod -lklu -lsuitesparseconfig"
}

petsc_compile() {
    cd "$BUILD/source"
    # Run apart from the calling make, whose job settings would otherwise be inherited.
    env -u MAKEFLAGS -u MAKELEVEL make all
    env -u MAKEFLAGS -u MAKELEVEL make install
}

# wheel CFLAGS NAME: compile one package against our PETSc, MPI and HDF5.
# Without pip's build isolation and default optimisation this takes 2 minutes, not over 10.
wheel() {
    compgen -G "$WHEELS/$2-*.whl" && return  # made before an interruption
    PATH="$BUILD/tools/bin:$PATH" PETSC_DIR="$BUILD/petsc" HDF5_MPI=ON HDF5_DIR="$HDF5_DIR" \
        CC=mpicc CXX=mpicxx CFLAGS="$1" CXXFLAGS="$1" "${PIP[@]}" wheel -c "$PINS" --verbose \
        --no-deps --no-build-isolation --no-cache-dir --no-binary "$2" --wheel-dir "$WHEELS" "$2"
}

bindings() {
    wheel "-O0 -g0" petsc4py &
    wheel "-O0 -g0" h5py
    wheel "-O2 -g0" libsupermesh
    wait $!
    "${PIP[@]}" install --no-deps "$WHEELS"/{petsc4py,libsupermesh}-*.whl
}

firedrake() {
    wheel "-O1 -g0" firedrake
    rm -rf "$BUILD/source"
}

install() {
    "$PYTHON" -m pip install --no-deps --force-reinstall "$WHEELS"/h5py-*.whl
    pip_install "$WHEELS"/*.whl
    OMP_NUM_THREADS=1 "$PYTHON" -c 'import firedrake; firedrake.UnitSquareMesh(1, 1)'
}

mkdir -p "$BUILD/done"
exec 9>"$BUILD/lock"
flock -n 9 || { echo "Waiting for another build in $BUILD"; flock 9; }

once build_tools "Firedrake 1/6: build tools"
once petsc_configure "Firedrake 2/6: configuring PETSc (about 1 minute)"
once petsc_compile "Firedrake 3/6: compiling PETSc (about 5 minutes)"
once bindings "Firedrake 4/6: petsc4py, h5py and libsupermesh (about 2 minutes)"
once firedrake "Firedrake 5/6: compiling Firedrake (about 1 minute)"
if [[ "$(cat "$VENV/firedrake-build" 2>/dev/null)" != "$BUILD" ]]; then
    step "Firedrake 6/6: installing into ${VENV##*/}" "$BUILD/logs/install.log" install
    echo "$BUILD" >"$VENV/firedrake-build"
fi
