"""The kinds of file that are written, and how to tell the kind of one that exists.

A file is replaced only by another of its own kind. A table or a NetCDF file that rheoexport did
not write is somebody's data, and is of none of these kinds.
"""

import re
from dataclasses import dataclass
from pathlib import Path

_HEAD = 4096  # bytes, which show any kind
_PICTURES = re.compile(
    rb"\x89PNG|%PDF|%!PS|\xff\xd8\xff|GIF8|RIFF....WEBP|....ftypavif|%% Creator: Matplotlib"
    rb"|(<\?xml[^>]*>\s*)?(<!DOCTYPE svg|<svg)",
    re.DOTALL,
)
_SI = r"(?:[A-Za-z]\w*(?: \[[^\]]+\])?|error of \w+ \[[^\]]+\]|group: [^,]*|\"[^\"]*\")"
_SAVED_HEADERS = re.compile(
    rf"strain_rate(?: \[1/s\])?,(?:thickness \[m\],)?stress(?: \[(?:Pa|N/m)\])?(?:,{_SI})*"
    rf"|y(?: \[m\])?,(?:hole,)?(?:slope \[rad\]|ocean_speed \[m/s\])(?:,{_SI})+"
    rf"|viscosity \[Pa s\](?:,{_SI})+"
    rf"|sliding_speed \[m/s\],basal_stress \[Pa\](?:,{_SI})*"
)
_VISCOSITY_HEADERS = re.compile(rf"shear_rate \[1/s\](?:,{_SI})*,viscosity \[Pa s\]")


@dataclass(frozen=True)
class Kind:
    """`name` is for messages. A file whose content shows no kind is known by the `suffixes`."""

    name: str
    suffixes: tuple[str, ...] = ()


LAW = Kind("a law", (".onnx",))
FIGURE = Kind("a figure", (".png", ".pdf", ".svg", ".svgz", ".raw", ".rgba"))
SAVED_TABLE = Kind("a table that rheoexport saved", (".csv",))
VISCOSITY_TABLE = Kind("a table of a law's viscosity", (".csv",))
CONSTANTS_TABLE = Kind("a table of a law's constants")
CONSTANTS_HEADERS = ("name,value,low,high,unit,note", "% Fitted constants, written by rheoexport")
PLAN = Kind("a plan of measurements")
SOURCE_CODE = Kind(
    "source code", (".c", ".f90", ".f95", ".f03", ".f08", ".f", ".for", ".f77", ".ftn", ".sif")
)
OPENFOAM = Kind("an OpenFOAM dictionary", (".dict",))
PARAVIEW = Kind("a ParaView file", (".vtu", ".pvd"))
CHECKPOINT = Kind("a checkpoint", (".checkpoint",))
LOOKUP_TABLE = Kind("a law's NetCDF table", (".nc", ".nc4"))
FIELDS = Kind("fields that rheoexport saved", (".nc", ".nc4"))
RESTART = Kind("a restart file", (".nc", ".nc4"))
_DATA, _NETWORK = Kind("data"), Kind("an ONNX network that is no law")


def kind_of(path: Path) -> Kind | None:
    """What the content of an existing file shows it to be, if anything.

    Args:
        path: an ordinary file.
    """
    with path.open("rb") as file:
        head = file.read(_HEAD)
    if re.match(rb"\x08.\x12\nrheoexport", head, re.DOTALL):
        return LAW
    if re.match(rb"\x08[\x01-\x1f][\x12\x1a\x22\x28\x32\x3a]", head):
        return _NETWORK
    if _PICTURES.match(head):
        return FIGURE
    if head.startswith((b"II*\0", b"MM\0*")):
        return _kind_of_tiff(path)
    if head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")):
        return _kind_of_netcdf(path)
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _DATA
    if path.suffix.lower() in (".svgz", ".raw", ".rgba"):
        return None
    return _kind_of_text(head.decode(errors="replace"), path.suffix.lower())


def _kind_of_text(text: str, suffix: str) -> Kind | None:
    first = text.partition("\n")[0].rstrip("\r")
    if first in CONSTANTS_HEADERS and not re.search(r"\\(caption|label|begin\{table)", text):
        return CONSTANTS_TABLE
    if _SAVED_HEADERS.fullmatch(first):
        return SAVED_TABLE
    if _VISCOSITY_HEADERS.fullmatch(first):
        return VISCOSITY_TABLE
    if re.match(r'\{"version": \d+, "identity"', text):
        return CHECKPOINT
    if "<VTKFile" in text:
        return PARAVIEW
    if suffix in SOURCE_CODE.suffixes or re.search(
        "(Flow|Sliding) law .*written by rheoexport", text
    ):
        return SOURCE_CODE
    if re.search(r"FoamFile\s*\{|^transportModel\s", text, re.MULTILINE):
        return OPENFOAM
    return _DATA if re.search(r"\d", text) else None


def _kind_of_tiff(path: Path) -> Kind:
    """A figure has colours and transparency. Any other TIFF is a grid or a scan."""
    from PIL import Image  # matplotlib draws with it

    try:
        with Image.open(path) as image:
            return FIGURE if image.mode == "RGBA" else _DATA
    except (OSError, Image.DecompressionBombError):
        return _DATA


def _kind_of_netcdf(path: Path) -> Kind:
    import netCDF4  # slow to import

    try:
        with netCDF4.Dataset(path) as dataset:
            attributes = vars(dataset)
    except OSError:
        return _DATA
    if "restart_version" in attributes:
        return RESTART
    if attributes.keys() == {"Conventions", "flow_law"}:  # as the first release wrote its fields
        return FIELDS
    if not str(attributes.get("history")).startswith("Written by rheoexport"):
        return _DATA
    return LOOKUP_TABLE if "rheoexport" in attributes else FIELDS
