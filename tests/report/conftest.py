import pytest

from benchmarks.report.browser import CHROMIUM, chromium


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("needs chromium on the path")
    with chromium() as found:
        yield found
