"""Remakes docs/report.png from the demo's report. It needs Chromium and the `test` extra.

python -m scripts.report_picture
"""

import io
import tempfile
from pathlib import Path

from PIL import Image

from benchmarks.report.browser import READY, chromium
from packtherm.demo import demo

PICTURE = Path(__file__).parents[1] / "docs" / "report.png"
WIDTH = 1320


def main() -> None:
    """Takes the first screen, with the colours fitted to the moment shown."""
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        demo(Path(folder))
        page = browser.new_page(viewport={"width": WIDTH, "height": 760}, device_scale_factor=1.5)
        page.goto((Path(folder) / "report.html").as_uri())
        page.wait_for_selector(READY, timeout=0)
        page.check("#fit-scale")
        page.wait_for_timeout(3000)
        panel = page.locator("#field").bounding_box()
        assert panel
        bottom = panel["y"] + panel["height"] + 9
        shot = page.screenshot(clip={"x": 0, "y": 0, "width": WIDTH, "height": bottom})
    picture = Image.open(io.BytesIO(shot)).convert("RGB")
    palette = picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2)
    picture.quantize(palette=palette).save(PICTURE, optimize=True)
    print(f"{PICTURE}: {PICTURE.stat().st_size // 1000} kB")


if __name__ == "__main__":
    main()
