"""A floating shelf from gridded products: what ``learn --problem shelf`` does before and after."""

from importlib.util import find_spec

from rheoexport.errors import InputError

if missing := [name for name in ("netgen", "pyproj", "shapely") if not find_spec(name)]:
    raise InputError(
        f"a shelf needs {missing[0]}, which comes with the extra rheoexport[shelf]. In the "
        "checkout, run: pip install '.[shelf]'"
    )
