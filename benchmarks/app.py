"""From a slider's move to the new precision of 60 cameras on the app's page, in Chromium.

python benchmarks/app.py

It needs the extra `dev`, and chromium on the PATH. The page is timed from within, once warm.
"""

import statistics
import sys
from pathlib import Path

import machine

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from app_driver import CHROMIUM, Visitor, chromium, running_app

# No position comes twice. Those of a logarithmic slider are powers of ten.
MOVES = {
    "Days": [40, 50, 70, 80, 90, 120],
    "Cohesion": [0.1, 0.3, 0.5, 0.6, 0.9, 1],
    "Mean group size": [2, 3, 5, 6, 10, 12],
    "Home range (km²)": [1.5, 1.6, 1.7, 1.9, 2, 2.1],
    "Detections per camera-day": [-1.8, -1.6, -1.5, -1.2, -1.1, -1],
}
# The command under the map comes with the forecast that it repeats.
TIMED_MOVE = """(slider, position) => new Promise((resolve) => {
    const page = document.getElementById("design-page");
    const shown = () => page.querySelector(".command")?.textContent;
    const [before, start] = [shown(), performance.now()];
    const watch = new MutationObserver(() => {
        if (!shown() || shown() === before) return;
        watch.disconnect();
        requestAnimationFrame(() => resolve((performance.now() - start) / 1000));
    });
    watch.observe(page, { childList: true, subtree: true });
    slider.value = position;
    slider.dispatchEvent(new Event("input", { bubbles: true }));
})"""


def main() -> None:
    if CHROMIUM is None:
        sys.exit("This needs chromium on the PATH.")
    print(machine.describe())
    with running_app() as address, chromium() as browser:
        for label, positions in MOVES.items():
            visitor = Visitor(browser, address)
            visitor.see("--detectors 60 ")
            slider = visitor.control(f"{label}: slider")
            seconds = [slider.evaluate(TIMED_MOVE, position) for position in positions]
            print(
                f"{label:28}median {statistics.median(seconds):.2f} s, at most {max(seconds):.2f} s"
            )
            visitor.page.close()


if __name__ == "__main__":
    main()
