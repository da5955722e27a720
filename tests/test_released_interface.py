"""Every released name, argument and flag still works. Add to the list; never take from it."""

import json
from pathlib import Path

import interface
import pytest

RELEASES = sorted((Path(__file__).parent / "formats").glob("interface*.json"))
# The default now chooses among families, of which the released one is the first.
NEW_DEFAULTS = {("rheoexport.training.learn", "model"): "'auto'"}


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_no_released_name_argument_or_default_has_changed(release):
    now, then = interface.interface(), json.loads(release.read_text())
    assert set(then) - set(now) == set()
    for name, released in then.items():
        before, after = (
            {x.split()[0]: x.split(" ", 2)[1:] for x in y} for y in (released, now[name])
        )
        by_position = [argument for argument, (kind, _) in before.items() if "POSITIONAL" in kind]
        assert list(after)[: len(by_position)] == by_position, name
        for argument, (kind, default) in before.items():
            assert after[argument][0] == kind, name
            assert NEW_DEFAULTS.get((name, argument), default) in (
                "required",
                after[argument][1],
            ), name
        for kind, default in (after[argument] for argument in after.keys() - before.keys()):
            assert default != "required" or kind.startswith("VAR"), name
