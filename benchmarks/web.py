"""The local page in Chromium: from a keystroke or a moved weight to the updated comparison, by the page's own clock."""

import statistics
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from subprocess import DEVNULL, PIPE

import psutil

from benchmarks.harness import ROOT, row, start_table
from tests.browser import CHROMIUM, Browser

EDITS = 11
# The comparison counts as updated after the frame that draws it, and a panel after that of its last plot.
STOPWATCH = """
document.addEventListener("input", () => {
  const started = performance.now();
  const when = (holds) => new Promise((resolve) => {
    const stop = () => resolve((performance.now() - started) / 1000);
    const watcher = new MutationObserver(() => {
      if (!holds()) return;
      watcher.disconnect();
      requestAnimationFrame(() => setTimeout(stop));
    });
    watcher.observe(document.body, { attributes: true, subtree: true });
  });
  const current = () => document.body.dataset.state === "current";
  window.times = Promise.all([when(current), when(() => current() && document.querySelector("#cancel").hidden)]);
});
"""


def edit_rate(browser: Browser, count: int) -> None:
    browser.fill('[name="endpoint.p1"]', f"{0.26 + 0.005 * count:.3f}")


def move_weight(browser: Browser, count: int) -> None:
    browser.evaluate("document.querySelector('#sliders [name=global_ethics]').focus()")
    browser.press("ArrowRight")


def edits(
    browser: Browser, server: psutil.Popen, panel: str, name: str, change: Callable[[Browser, int], None]
) -> None:
    browser.click(f"#tab-{panel}")
    browser.wait_for("document.querySelector('#cancel').hidden")
    times, started = [], sum(server.cpu_times()[:2])
    for count in range(EDITS):
        change(browser, count)
        times.append(browser.evaluate("window.times"))
    comparison, whole = zip(*times, strict=True)
    seconds = [statistics.median(comparison), max(comparison), statistics.median(whole)]
    seconds.append((sum(server.cpu_times()[:2]) - started) / EDITS)
    row(f"{name}; {panel}", *(f"{each:.2f} s" for each in seconds), f"{server.memory_info().rss / 2**20:.0f}")


def main() -> None:
    if CHROMIUM is None:
        print("The benchmark of the page needs Chromium.")
        return
    header = [
        "Change; open panel",
        "comparison, median",
        "slowest",
        "with the panel, median",
        "server CPU",
        "server MB",
    ]
    start_table(f"The page: {EDITS} changes in six-objectives.toml", header)
    command = [sys.executable, "-m", "optdesign", "serve", "--no-browser", "specs/six-objectives.toml"]
    with ExitStack() as stack:
        server = stack.enter_context(psutil.Popen(command, cwd=ROOT, stdout=PIPE, stderr=DEVNULL, text=True))
        stack.callback(server.terminate)
        profile = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        browser = stack.enter_context(Browser(profile))
        browser.new_tab()
        browser.resize(1920, 1080)
        browser.open(server.stdout.readline().strip())
        browser.wait_for("document.body.dataset.state === 'current'")
        browser.evaluate(STOPWATCH)
        for panel in ("losses", "curves"):
            edits(browser, server, panel, "p1", edit_rate)
        edits(browser, server, "losses", "a weight", move_weight)


if __name__ == "__main__":
    main()
