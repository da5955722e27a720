"""Check a NetCDF file against CF-1.8, as ``compliance-checker --test cf:1.8`` does."""

import tempfile
import warnings
from pathlib import Path

import netCDF4
from compliance_checker.runner import CheckSuite, ComplianceChecker


def assert_cf_compliant(path):
    """Fail with the checker's report if it has any error or warning, or if a check crashes."""
    with netCDF4.Dataset(path) as dataset:
        # Offline: the checker would download the table of standard names that this one names.
        assert "standard_name_vocabulary" not in dataset.ncattrs()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        CheckSuite.load_all_available_checkers()
        report = Path(folder) / "report.txt"
        passed, crashed = ComplianceChecker.run_checker(
            str(path), ["cf:1.8"], verbose=1, criteria="normal", output_filename=str(report)
        )
        assert passed and not crashed, report.read_text()
