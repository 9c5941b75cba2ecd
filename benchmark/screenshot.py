"""Take the README's picture: the web page on a simulated room, on a large screen and a phone."""

import argparse
import os
import shutil
import subprocess
import sys
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

from PIL import Image
from playwright.sync_api import sync_playwright

from massloc_ros.bringup.domain import private_domain
from massloc_ros.bringup.graph import choose_files

SCENARIO = """
duration_s: 120
seed: 1
parts: real
room: {size: [9, 6, 3], t60_s: 0.6}
site:
  tags: [86, 109, 172, 195, 216]
  room: {size: [9, 6, 3]}
  arrays:
    a: {board: uma16, position: [0.6, 0.6, 2.3], rpy_deg: [108, 0, 128], sigma_deg: 0.3}
    b: {board: uma16, position: [8.4, 0.6, 2.3], rpy_deg: [108, 0, -128], sigma_deg: 0.3}
  robots:
    rover: {on_floor: true, tags: {172: [0, 0.2, 0.5], 195: [0, -0.2, 0.5]}}
frames:
  base_link: {circle: {centre: [6.2, 3.6, 0], radius_m: 1.2, speed: 0.5}}
tags:
  86: {figure_eight: {centre: [3, 3.8, 1.3], size: [3.2, 2], lap_s: 13}}
  172: {}
  195: {}
"""
SECONDS = 20
HEIGHT, GAP = 680, 16
SCREENS: tuple[tuple[int, Literal["dark", "light"]], ...] = (1180, "dark"), (370, "light")
FLAGS = [
    "--disable-background-networking",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


def photograph(url: str) -> Image.Image:
    """Return the page at both sizes, side by side."""
    picture = Image.new("RGB", (sum(width for width, _ in SCREENS) + GAP, HEIGHT), "white")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)
        pages = [browser.new_page(viewport={"width": w, "height": HEIGHT}) for w, _ in SCREENS]
        for page, (_, scheme) in zip(pages, SCREENS, strict=True):
            page.emulate_media(color_scheme=scheme, reduced_motion="reduce")
            page.goto(url)
        pages[0].wait_for_timeout(1000 * SECONDS)
        for page, left in zip(pages, (0, SCREENS[0][0] + GAP), strict=True):
            picture.paste(Image.open(BytesIO(page.screenshot())), (left, 0))
    return picture


def main() -> None:
    """Run the graph, and save the picture."""
    parser = argparse.ArgumentParser("python -m benchmark.screenshot", description=__doc__)
    parser.add_argument("picture", type=Path, metavar="PNG")
    path = parser.parse_args().picture
    with TemporaryDirectory(prefix="massloc-") as folder, private_domain() as environment:
        (scenario := Path(folder, "scenario.yaml")).write_text(SCENARIO)
        site = choose_files(None, str(scenario), Path(folder))[0].rename(Path(folder, "lab.yaml"))
        command = [sys.executable, "-m", "massloc_ros", "run", site, "--scenario", scenario]
        command += ["--rate=25", "--quiet", "--web-port=0"]
        with subprocess.Popen(
            list(map(str, command)), env=os.environ | environment, stdout=subprocess.PIPE, text=True
        ) as graph:
            try:
                assert graph.stdout
                photograph(graph.stdout.readline().split()[-1]).save(path, optimize=True)
            finally:
                graph.terminate()


if __name__ == "__main__":
    main()
