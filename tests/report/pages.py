"""Opens a report in Chromium, and works it as a reader would."""

import io
from contextlib import contextmanager

import numpy as np
from PIL import Image
from playwright.sync_api import expect

from benchmarks.report.browser import READY

PATIENCE_MS = 180_000
DESKTOP = {"viewport": {"width": 1280, "height": 800}}
PHONE = {"viewport": {"width": 390, "height": 844}, "has_touch": True, "is_mobile": True}
expect.set_options(timeout=PATIENCE_MS)


@contextmanager
def opened(browser, path, script="", device=DESKTOP):
    """The page, which must log no error and ask for nothing but its own file."""
    page, complaints = browser.new_page(**device, offline=True), []
    page.set_default_timeout(PATIENCE_MS)
    page.on("console", lambda said: said.type == "error" and complaints.append(said.text))
    page.on("pageerror", lambda error: complaints.append(error.stack))
    page.on("request", lambda asked: complaints.append(asked.url))
    page.add_init_script(script)
    page.goto(path.as_uri())
    try:
        page.wait_for_selector(READY)
        yield page
    finally:
        page.close()
        assert [c for c in complaints if not c.startswith(("data:", "blob:"))] == [path.as_uri()]


def settle(page):
    """Waits until what was asked for is on the screen."""
    page.evaluate(
        """async () => {
          const frame = () => new Promise(requestAnimationFrame);
          await frame();
          while (document.body.ariaBusy === "true") await new Promise((go) => setTimeout(go, 100));
          await frame();
        }"""
    )


def has_touch(page):
    return page.viewport_size == PHONE["viewport"]


def in_view(page, selector):
    """Scrolls an element to the middle of the screen, and gives its box."""
    element = page.locator(selector).first
    element.evaluate("e => e.scrollIntoView({block: 'center'})")
    return element.bounding_box()


def spot(box, across=0.5, down=0.5):
    return box["x"] + across * box["width"], box["y"] + down * box["height"]


def press_at(page, x, y):
    """A tap on a phone, and else a click."""
    (page.touchscreen.tap if has_touch(page) else page.mouse.click)(x, y)
    settle(page)


def press(page, selector):
    element = page.locator(selector).first
    (element.tap if has_touch(page) else element.click)()
    settle(page)


def drag(page, start, by):
    """A swipe on a phone, and else a drag of the mouse."""
    path = [(start[0] + by[0] * part, start[1] + by[1] * part) for part in (0, 0.5, 1)]
    if has_touch(page):
        session = page.context.new_cdp_session(page)
        for kind, points in zip(
            ("touchStart", "touchMove", "touchMove", "touchEnd"),
            [*([{"x": x, "y": y}] for x, y in path), []],
            strict=True,
        ):
            if not points:
                page.wait_for_timeout(150)  # A finger that rests before it lifts starts no fling.
            session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        session.detach()
    else:
        page.mouse.move(*path[0])
        page.mouse.down()
        page.mouse.move(*path[-1])
        page.mouse.up()
    settle(page)


def picture(page, selector, style=""):
    """[y, x, colour] of an element, with this extra style."""
    box = in_view(page, selector)
    settle(page)
    shot = page.screenshot(clip=box, style=style)
    return np.asarray(Image.open(io.BytesIO(shot)).convert("RGB"), np.int16)
