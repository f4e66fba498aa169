"""The console's map with 12,527 nodes, in Chromium with no graphics processor."""

import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

from benchmarks.figures import Figure, Unavailable, reference_data
from service.files.text import read_text
from tests.support.browser import launch
from tests.support.line_station import CONFIG, line_station
from tests.support.served import served

_ZOOMING = """async () => {
  const canvas = document.querySelector("canvas"), times = [];
  for (let frame = 0; frame < 120; frame++) {
    canvas.dispatchEvent(new WheelEvent("wheel", { deltaY: frame % 8 < 4 ? -1 : 1, clientX: 400, clientY: 400 }));
    times.push(await new Promise(requestAnimationFrame));
  }
  return times;
}"""


def measure(full: bool) -> Iterator[Figure]:
    if not shutil.which("chromium"):
        raise Unavailable("needs Chromium")
    network = read_text(reference_data() / "networks" / "BWSN2.inp")
    with (
        tempfile.TemporaryDirectory() as folder,
        served(line_station(Path(folder), network, CONFIG.split("inflow =")[0])) as api,
    ):
        api.wait_for("/network", lambda body: body["nodes"])
        api.station.worker.__exit__()  # the browser is not usually on the station's own box
        with sync_playwright() as playwright:
            page = launch(playwright).new_page(viewport={"width": 1024, "height": 768})
            page.goto(f"{api.url}/#network")
            page.wait_for_selector("table")
            frames = np.diff(page.evaluate(_ZOOMING))
    yield Figure(
        "BWSN2's map while zooming: median frame",
        float(np.median(frames)),
        "ms",
        note=f"95th percentile {np.percentile(frames, 95):.0f}",
    )
