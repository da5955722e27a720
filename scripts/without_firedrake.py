"""A pytest plug-in for `make test-lowest`: skip a test that fails for want of Firedrake.

It reads the text of the failure, which ``verbosity_assertions=2`` keeps whole. `make test` does not
load it, so there a missing Firedrake is a failure.
"""

import re
from collections.abc import Generator

import pytest

# Only in the lines of the error itself, not in the source that pytest quotes around it.
_MISSING = re.compile(
    r"^E .*(No module named '(firedrake|pyadjoint|petsc4py)'|this needs Firedrake)", re.MULTILINE
)
Report = pytest.CollectReport | pytest.TestReport


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report() -> Generator[None, Report, Report]:
    return _skipped_if_missing((yield))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport() -> Generator[None, Report, Report]:
    return _skipped_if_missing((yield))


def _skipped_if_missing(report: Report) -> Report:
    if report.failed and _MISSING.search(report.longreprtext):
        report.outcome, report.longrepr = "skipped", (report.fspath, 0, "needs Firedrake")
    return report
