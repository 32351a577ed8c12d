"""Fixtures for all tests. With CI set, a test that would skip fails."""

import os
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

import packtherm.gains.design  # noqa: F401  (loads the BLAS libraries that are limited below)

if "PYTEST_XDIST_WORKER" in os.environ:  # The workers already fill the cores.
    threadpool_limits(1)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"


@pytest.fixture(scope="session")
def data_dir():
    if not os.environ.get("PACKTHERM_DATA"):
        pytest.skip("needs the public measurements: set PACKTHERM_DATA to their folder")
    return Path(os.environ["PACKTHERM_DATA"])


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"nothing skips in CI: {report.longrepr}"
    return report
