"""Fixtures for all tests. With CI set, a test that would skip fails."""

import os
import sys
from pathlib import Path
from traceback import walk_tb

import pytest
from threadpoolctl import threadpool_limits

import packtherm.cell.design  # noqa: F401  (loads the BLAS libraries that are limited below)

if sys.platform == "win32":  # A chain is emulated with POSIX processes and terminals.
    collect_ignore = ["chain", "cli/test_firmware.py", "images", "protocol"]

if "PYTEST_XDIST_WORKER" in os.environ:  # The workers already fill the cores.
    threadpool_limits(1)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"


@pytest.fixture(scope="session")
def data_dir():
    if not os.environ.get("PACKTHERM_DATA"):
        pytest.skip("needs the public measurements: set PACKTHERM_DATA to their folder")
    return Path(os.environ["PACKTHERM_DATA"])


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    try:
        return (yield)
    except FileNotFoundError as error:
        frame = list(walk_tb(error.__traceback__))[-1][0]
        if frame.f_globals["__name__"] != "subprocess":
            raise
        program = str(error.filename or frame.f_locals["args"]).split()[0]
        if Path(program).name != program:  # One that the test should have built.
            raise
        pytest.skip(f"needs {program}")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"nothing skips in CI: {report.longrepr}"
    return report
