"""The workbench in headless Chromium: from moving a slider until the figures and charts are drawn again."""

import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

import maintlab
from benchmarks.harness import public_data, row

TARGET = 0.3
MOVES = 12
# It ends at the frame after the one that holds the new charts.
MOVE = """(slider, steps) => new Promise(resolve => {
  const began = performance.now();
  new MutationObserver((_, observer) => {
    observer.disconnect();
    requestAnimationFrame(() => setTimeout(() => resolve((performance.now() - began) / 1000)));
  }).observe(document.getElementById("results"), { attributeFilter: ["data-drawn"] });
  slider.stepUp(steps);
  slider.dispatchEvent(new Event("input"));
})"""


def main() -> None:
    with tempfile.TemporaryDirectory() as name, sync_playwright() as playwright:
        folder, studies = Path(name), {"culverts": "culverts/culverts.yaml"}
        maintlab.example("culverts", folder / "culverts")
        for part in ("data/nebraska_bridges.csv", "cases/decks.yaml"):
            if not (source := public_data(part)):
                break
            (folder / part).parent.mkdir()
            shutil.copy(source, folder / part)
        else:
            studies["decks"] = "cases/decks.yaml"
        command = [sys.executable, "-m", "maintlab", "serve", name, "--port", "0", "--no-browser"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
            try:
                address = server.stdout.readline().strip()
                page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
                page.set_default_timeout(300_000)
                for title, study in studies.items():
                    page.goto(address)
                    _time_moves(page, title, study)
            finally:
                server.terminate()


def _time_moves(page: Page, title: str, study: str) -> None:
    page.get_by_role("link", name=study).click()
    page.get_by_role("button", name="Get the answer").click()
    page.get_by_role("link", name="What if").click()
    page.wait_for_selector("#adopt-best")
    for what, slider in (("the policy", "#try-survey_every"), ("a cost", "[aria-label=\"Slide one 'survey'\"]")):
        seconds = []
        for move in range(MOVES):
            page.wait_for_timeout(1000)
            seconds.append(page.locator(slider).evaluate(MOVE, 1 if move % 8 < 4 else -1))
        figure = f"median {statistics.median(seconds):.2f} s, slowest of {MOVES} {max(seconds):.2f} s"
        row(f"What-if of {what} on the {title}, redrawn", figure, f"{TARGET} s", statistics.median(seconds) <= TARGET)
