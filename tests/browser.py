"""Drives headless Chromium over a pair of pipes, by its DevTools protocol."""

import base64
import json
import os
import select
import shutil
import signal
import subprocess
import time
from dataclasses import dataclass

# The headless shell draws no window of its own, and so takes less than half the CPU time.
PROGRAMS = ["chromium-headless-shell", "chromium", "chromium-browser", "google-chrome"]
CHROMIUM = next(filter(None, map(shutil.which, PROGRAMS)), None)
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--remote-debugging-pipe",
]
PATIENCE = 120  # seconds of silence
KEY_CODES = {
    "Backspace": 8,
    "Tab": 9,
    "Enter": 13,
    "Escape": 27,
    "Home": 36,
    "ArrowUp": 38,
    "ArrowRight": 39,
    "ArrowDown": 40,
}


@dataclass
class Visit:
    errors: list
    requests: list  # for anything but the page itself
    overflow: int  # pixels by which the page is wider than the window


class Browser:
    def __init__(self, profile):
        (their_input, self._output), (self._input, their_output) = os.pipe(), os.pipe()
        flags = [*FLAGS, f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0)]
        self._process = subprocess.Popen(
            # Chromium reads commands from descriptor 3 and answers on 4.
            ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null', "sh", CHROMIUM, *flags, "about:blank"],
            stdin=their_input,
            stdout=their_output,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        os.close(their_input)
        os.close(their_output)
        self._buffer, self._count, self._events, self._session = b"", 0, [], None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
        os.close(self._input)
        os.close(self._output)

    def new_tab(self):
        """Opens a tab and turns to it. `turn_to` takes what this returns."""
        self._session = None
        target = self._call("Target.createTarget", url="about:blank")["targetId"]
        self._session = self._call("Target.attachToTarget", targetId=target, flatten=True)["sessionId"]
        for domain in ("Page", "Network", "Runtime", "Log"):
            self._call(f"{domain}.enable")
        self._call("Emulation.setFocusEmulationEnabled", enabled=True)
        return self._session

    def turn_to(self, tab):
        self._session = tab
        self._call("Page.bringToFront")

    def close_tab(self):
        self._call("Page.close")
        self._session = None

    def resize(self, width, height=900):
        self._call("Emulation.setDeviceMetricsOverride", width=width, height=height, deviceScaleFactor=1, mobile=False)

    def reduce_motion(self):
        """Without a GPU, each frame of an animation is dear."""
        self._call("Emulation.setEmulatedMedia", features=[{"name": "prefers-reduced-motion", "value": "reduce"}])

    def open(self, url):
        self.forget_events()
        assert "errorText" not in self._call("Page.navigate", url=url)
        while not self._seen("Page.loadEventFired"):
            self._events.append(self._read())

    def visit(self, path, width):
        if self._session is None:
            self.new_tab()
        self.resize(width)
        self.open(path.as_uri())
        return self.review(path.as_uri())

    def review(self, own):
        """What has happened since the page was opened. Addresses that start with `own` are its own."""
        overflow = self.evaluate("document.documentElement.scrollWidth - document.documentElement.clientWidth")
        errors = [each["entry"]["text"] for each in self._seen("Log.entryAdded") if each["entry"]["level"] == "error"]
        errors += [
            each["exceptionDetails"]["exception"]["description"] for each in self._seen("Runtime.exceptionThrown")
        ]
        errors += [str(each["args"]) for each in self._seen("Runtime.consoleAPICalled") if each["type"] == "error"]
        urls = [each["request"]["url"] for each in self._seen("Network.requestWillBeSent")]
        return Visit(errors, [url for url in urls if not url.startswith((own, "data:", "blob:"))], overflow)

    def evaluate(self, expression):
        answer = self._call("Runtime.evaluate", expression=expression, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in answer, answer["result"].get("description")
        return answer["result"].get("value")

    def wait_for(self, expression):
        """The page itself looks again and again, which costs far less than to ask it."""
        came_true = self.evaluate(f"""(async () => {{
            for (const end = Date.now() + {900 * PATIENCE}; Date.now() < end; ) {{
                if ({expression}) return true;
                await new Promise((resolve) => setTimeout(resolve, 25));
            }}
        }})()""")
        assert came_true, f"Never true: {expression}"

    def read(self, selector, name="innerText"):
        """A property of each element that the selector finds."""
        return self.evaluate(f"[...document.querySelectorAll({json.dumps(selector)})].map(each => each.{name})")

    def click(self, selector):
        """With the mouse, so it fails on what is hidden or covered."""
        x, y, is_on_top = self.evaluate(f"""(() => {{
            const target = document.querySelector({json.dumps(selector)});
            target.scrollIntoView({{block: "nearest"}});
            const box = target.getBoundingClientRect(), at = [box.x + box.width / 2, box.y + box.height / 2];
            return [...at, target.contains(document.elementFromPoint(...at))];
        }})()""")
        assert is_on_top, f"{selector} cannot be clicked"
        for kind in ("mousePressed", "mouseReleased"):
            self._call("Input.dispatchMouseEvent", type=kind, x=x, y=y, button="left", clickCount=1)

    def fill(self, selector, text):
        self.click(selector)
        self.evaluate("document.activeElement.select()")
        self._call("Input.insertText", text=text)

    def type(self, text, pause=0.15):
        """A character at a time, at a person's speed."""
        for character in text:
            self._call("Input.insertText", text=character)
            time.sleep(pause)

    def forget_events(self):
        self._events.clear()

    def requests_to(self, route):
        return sum(each["request"]["url"].endswith(route) for each in self._seen("Network.requestWillBeSent"))

    def press(self, *keys):
        for key in keys:
            down = {"key": key, "windowsVirtualKeyCode": KEY_CODES[key], "text": "\r" * (key == "Enter")}
            self._call("Input.dispatchKeyEvent", type="keyDown", **down)
            self._call("Input.dispatchKeyEvent", type="keyUp", **down)

    def upload(self, selector, path):
        found = self._call("Runtime.evaluate", expression=f"document.querySelector({json.dumps(selector)})")
        self._call("DOM.setFileInputFiles", files=[str(path)], objectId=found["result"]["objectId"])

    def download_to(self, folder):
        self._call("Page.setDownloadBehavior", behavior="allow", downloadPath=str(folder))

    def screenshot(self):
        return base64.b64decode(self._call("Page.captureScreenshot")["data"])

    def pdf(self):
        return base64.b64decode(self._call("Page.printToPDF", paperWidth=8.27, paperHeight=11.69)["data"])

    def _seen(self, method):
        return [event["params"] for event in self._events if event.get("method") == method]

    def _call(self, method, **params):
        self._count += 1
        message = {"id": self._count, "method": method, "params": params}
        message |= {"sessionId": self._session} if self._session else {}
        os.write(self._output, json.dumps(message).encode() + b"\0")
        while (answer := self._read()).get("id") != self._count:
            self._events.append(answer)
        assert "error" not in answer, answer
        return answer["result"]

    def _read(self):
        while b"\0" not in self._buffer:
            assert select.select([self._input], [], [], PATIENCE)[0], "Chromium does not answer"
            chunk = os.read(self._input, 1 << 20)
            assert chunk, "Chromium has ended"
            self._buffer += chunk
        message, _, self._buffer = self._buffer.partition(b"\0")
        return json.loads(message)
