"""Under MPI, an error on one rank inside an adapter is raised on all."""

import json
from pathlib import Path

EXPECTED = {
    "celsius field": "kelvin",
    "celsius expression": "kelvin",
    "celsius function": "kelvin",
    "source": "no data in my function",
    "parameter": "no data in my function",
    "law": "absent.onnx",
    "wind": "no data in my function",
    "wind's shape": "must give the pair",
    "restart": "absent.nc",
    "output": "cannot write",
}


def test_an_error_on_one_rank_stops_both(mpiexec, tmp_path):
    printed = mpiexec(Path(__file__).parent / "on_two_ranks.py", tmp_path)
    first, second = json.loads(printed.splitlines()[-1])
    for name, words in EXPECTED.items():
        assert words in first[name] and words in second[name], name
