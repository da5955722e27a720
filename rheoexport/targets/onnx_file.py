"""A law as its own ONNX file."""

from pathlib import Path

from rheoexport.file_kinds import LAW
from rheoexport.format.file import LawFile
from rheoexport.targets.protocol import Options, Target


class OnnxFile(Target):
    """The file that `rheoexport.load` opens, with its ensemble."""

    kind, suffixes = LAW, (".onnx",)

    def option_names(self, law: LawFile) -> tuple[str, ...]:
        return ()

    def write(self, law: LawFile, path: Path, options: Options) -> None:
        path.write_bytes(law.data)
