"""The console's map with 12,527 nodes, in Chromium with no graphics processor, and the room that its history takes."""

import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.figures import Figure, Unavailable, reference_data
from models.network import Network
from service.files.text import read_text
from service.results.hydraulics import HydraulicState
from service.results.map import map_values
from service.results.quality import NodeQuality
from service.store.database import Store
from service.worker.map.snapshots import Snapshots
from tests.support.browser import chromium
from tests.support.line_station import CONFIG, line_station
from tests.support.served import served

_DAY = 86400  # s
_FRAME = 1000 / 60  # ms
# The times of 120 frames of zooming in and out, and then of the frames in which the map comes to rest.
_ZOOMING = """async () => {
  const canvas = document.querySelector(".map canvas");
  const [moving, resting] = [[], []];
  for (let frame = 0; frame < 120; frame++) {
    canvas.dispatchEvent(new WheelEvent("wheel", { deltaY: frame % 8 < 4 ? -1 : 1, clientX: 400, clientY: 400 }));
    moving.push(await new Promise(requestAnimationFrame));
  }
  for (let frame = 0; frame < 30; frame++) resting.push(await new Promise(requestAnimationFrame));
  return [moving, resting];
}"""

# The time from moving the slider to a stored snapshot until that is drawn, several times over.
_SLIDING = """async () => {
  const slider = document.querySelector(".time-slider input");
  const panel = document.querySelector(".panel");
  async function slideTo(value, isPast) {
    const started = performance.now();
    slider.value = value;
    slider.dispatchEvent(new Event("input"));
    while (panel.textContent.includes("As it was") !== isPast) await new Promise(requestAnimationFrame);
    await new Promise(requestAnimationFrame);
    return performance.now() - started;
  }
  const times = [];
  for (let turn = 0; turn < 7; turn++) {
    times.push(await slideTo(0, true));
    await slideTo(slider.max, false);
  }
  return times;
}"""


def measure(full: bool) -> Iterator[Figure]:
    if not shutil.which("chromium"):
        raise Unavailable("needs Chromium")
    text = read_text(reference_data() / "networks" / "BWSN2.inp")
    with tempfile.TemporaryDirectory() as folder:
        with served(line_station(Path(folder), text, CONFIG.split("inflow =")[0])) as api:
            api.wait_for("/network/map/values", lambda body: body["age_h"])
            api.wait_for("/network/map/snapshots", lambda body: body["items"])
            api.station.worker.__exit__()  # the browser is not usually on the station's own box
            yield from _frames(api.url)
        results = api.station.worker.results
        yield _history_size(Path(folder), text, results.get(HydraulicState).document, results.get(NodeQuality).document)


def _frames(url: str) -> Iterator[Figure]:
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1024, "height": 768})
        page.goto(f"{url}/#network")
        page.wait_for_selector(".map-legend .scale")
        page.wait_for_timeout(1000)
        moving, resting = map(np.diff, page.evaluate(_ZOOMING))
        slider_steps = page.evaluate(_SLIDING)
    note = f"95th percentile {np.percentile(moving, 95):.0f}"
    yield Figure("BWSN2's map while zooming: median frame", float(np.median(moving)), "ms", 2 * _FRAME, note=note)
    yield Figure("BWSN2's map: drawing it afresh, at rest", float(resting.max()), "ms")
    yield Figure("BWSN2's time slider: a step, fetched and drawn", float(np.median(slider_steps)), "ms")


def _history_size(folder: Path, text: str, hydraulics: HydraulicState, quality: NodeQuality) -> Figure:
    (folder / "history").mkdir()
    snapshots, values, sizes = Snapshots(Network.parse(text)), map_values(hydraulics, quality, []), []
    with Store.create(folder / "history") as store:
        for now in range(0, 3 * _DAY, 300):
            if snapshots.is_due(now):
                snapshots.add(store, now, values)
                sizes.append(store.used_bytes() / 1e6)
    after_a_day = sizes[len(sizes) // 3 + 1]
    note = f"{after_a_day:.1f} after one day"
    return Figure("BWSN2's time slider: stored after three days", sizes[-1], "MB", 1.05 * after_a_day, note=note)
