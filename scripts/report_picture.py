"""Remakes docs/report.png from the demo's report. It needs Chromium and the `test` extra.

python -m scripts.report_picture
"""

import io
import tempfile
from pathlib import Path

from PIL import Image

from benchmarks.report.browser import READY, chromium
from packtherm.demo import REPORT, module_demo

PICTURE = Path(__file__).parents[1] / "docs" / "report.png"
WIDTH = 1320


def main() -> None:
    """Takes the first screen."""
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        module_demo(Path(folder))
        page = browser.new_page(viewport={"width": WIDTH, "height": 860}, device_scale_factor=1.5)
        page.set_default_timeout(0)
        page.goto((Path(folder) / REPORT).as_uri())
        page.wait_for_selector(READY)
        panel = page.locator("#field").bounding_box()
        assert panel
        bottom = panel["y"] + panel["height"] + 9
        shot = page.screenshot(
            clip={"x": 0, "y": 0, "width": WIDTH, "height": bottom}, full_page=True
        )
    picture = Image.open(io.BytesIO(shot)).convert("RGB")
    palette = picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2)
    picture.quantize(palette=palette).save(PICTURE, optimize=True)
    print(f"{PICTURE}: {PICTURE.stat().st_size // 1000} kB")


if __name__ == "__main__":
    main()
