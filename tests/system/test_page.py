"""The live page, in headless Chromium against real daemons."""

import os
import shutil
from collections.abc import Iterator
from pathlib import Path

import pytest
from selenium.webdriver import Chrome, ChromeOptions, Keys
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By
from selenium.webdriver.remote.webelement import WebElement

from harness import MODELS, Daemon, staircase, wait_for

FLAGS = ("headless disable-gpu disable-quic no-first-run disable-background-networking"
         " disable-component-update disable-sync disable-dev-shm-usage no-proxy-server window-size=1200,800")
# The chart's pixels that have exactly one of the page's colours.
PIXELS = """
    const canvas = document.querySelector('#chart canvas');
    if (!canvas) return 0;
    const wanted = parseInt(getComputedStyle(canvas).getPropertyValue(arguments[0]).trim().slice(1), 16);
    const {data} = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height);
    const colourAt = (i) => data[i] << 16 | data[i + 1] << 8 | data[i + 2];
    return data.filter((_, i) => i % 4 === 0 && colourAt(i) === wanted).length;
"""


class Page:
    def __init__(self, browser: Chrome) -> None:
        self.browser = browser

    def open(self, daemon: Daemon, fragment: str = "") -> int:
        port = int(daemon.wait_for_log(r"HTTP on 127\.0\.0\.1:(\d+)\D")[1])
        self.browser.get(f"http://127.0.0.1:{port}/#{fragment}")
        return port

    def find(self, selector: str) -> WebElement:
        return self.browser.find_element(By.CSS_SELECTOR, selector)

    def expect(self, selector: str, text: str) -> None:
        wait_for(lambda: text in self.find(selector).text, f"{text!r} in {selector}")

    def names(self) -> list[str]:
        script = "return [...document.querySelectorAll('#streams bdi')].map(name => name.textContent)"
        return list(self.browser.execute_script(script))

    def press(self, *keys: str) -> None:
        for key in keys:
            self.browser.switch_to.active_element.send_keys(key)

    def pixels(self, colour: str) -> int:
        return int(self.browser.execute_script(PIXELS, colour))


def start_browser() -> Chrome:
    options = ChromeOptions()
    options.binary_location = shutil.which("chromium") or "chromium"
    for flag in FLAGS.split() + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    return Chrome(service=Service(shutil.which("chromedriver") or "chromedriver"), options=options)


@pytest.fixture(scope="module")
def browser() -> Iterator[Chrome]:
    with start_browser() as started:
        yield started


@pytest.fixture
def page(browser: Chrome) -> Iterator[Page]:
    """Fails the test on any uncaught exception, or breach of the content security policy."""
    yield Page(browser)
    browser.get("about:blank")
    assert [entry for entry in browser.get_log("browser") if entry["source"] != "network"] == []


def serve(config: Path = MODELS, *arguments: str | Path, port: int = 0) -> Daemon:
    return Daemon(config, "--listen-http", f"127.0.0.1:{port}", *arguments)


def test_history_then_live_rows_across_a_restart(page: Page, tmp_path: Path) -> None:
    config = tmp_path / "qest.yaml"
    config.write_text(MODELS.read_text().replace("lag: 3", "lag: 3\n    outliers: {sigma: 6}"))
    with serve(config, "--state-dir", tmp_path / "state") as daemon:
        daemon.send("room.1", [20] * 10 + [90, "nan"] + [20] * 5 + [21] * 5)
        port = page.open(daemon, "stream=room.1")
        page.expect("#moment", "reading 22,")
        latest = daemon.query("get", "room.1")[0]
        assert page.find("#value").text == f"{float(latest['x1']):.2f}"
        assert page.find("#error").text == f"± {1.96 * float(latest['sd1']):.2f}"
        assert all(page.pixels(colour) for colour in ("--cells", "--smoothed", "--bad", "--quiet"))
        page.find("#chart").send_keys(Keys.HOME)
        page.expect("#readout", "reading 1, at 0 s · cell 19.5 to 20.5 · filtered 20.00")
        page.press(Keys.RIGHT * 10)
        page.expect("#readout", "outlier · cell 89.5 to 90.5")
        daemon.send("room.1", [21], start=22)
        page.expect("#moment", "reading 23,")
    page.expect("#notice", "Reconnecting")
    with serve(config, "--state-dir", tmp_path / "state", port=port) as daemon:
        daemon.send("room.1", [21, 22], start=23)
        page.expect("#moment", "reading 25,")
        page.find("#chart").send_keys(Keys.END, Keys.LEFT)
        page.expect("#readout", "reading 24,")


def test_what_a_stream_has_learned_is_shown(page: Page) -> None:
    values = staircase(300)
    with Daemon(None, "--listen-http", "127.0.0.1:0") as daemon:
        daemon.send("room", values)
        page.open(daemon, "stream=room")
        page.expect("#moment", "reading 300,")
        assert "Step\n1\nNoise\n" in page.find("#facts").text
        page.find("#chart").send_keys(Keys.END)
        page.expect("#readout", f"cell {values[-1] - 0.5} to {values[-1] + 0.5}")


def test_without_a_store_names_stay_text_and_states_can_be_chosen(page: Page) -> None:
    name = "climb/<img src=x onerror=alert(1)> #?&%41+é"
    with serve() as daemon:
        page.open(daemon)
        page.expect("#welcome", "no streams yet")
        daemon.send(name, [0, 25, 50])
        page.find("#search").send_keys("src=x on")
        wait_for(lambda: page.names() == [name], "the stream")
        page.press(Keys.DOWN, Keys.ENTER)
        page.expect("#note", "no state_dir")
        assert page.find("#name").text == name
        assert not page.browser.find_elements(By.CSS_SELECTOR, "main img, nav img")
        daemon.send(name, [75], start=3)
        page.expect("#moment", "reading 4,")
        assert page.pixels("--cells") > 0
        page.find("#state").send_keys("x2")
        page.expect("#note", "Readings are not drawn")
        assert page.pixels("--cells") == 0
        page.browser.refresh()
        page.expect("#moment", "x2 with")
        rate = float(daemon.query("get", name)[0]["x2"])
        assert float(page.find("#value").text) == pytest.approx(rate, abs=0.5)


def test_one_of_ten_thousand_streams_is_found(page: Page) -> None:
    with serve() as daemon:
        daemon.qest("send", "-", stdin="stream,y\n" + "".join(f"room.{i},20\n" for i in range(10000)))
        page.open(daemon)
        wait_for(lambda: len(page.names()) == 200, "the first streams")
        page.find("#more").click()
        wait_for(lambda: len(page.names()) == 400, "more streams")
        page.find("#search").send_keys(".987")
        wait_for(lambda: page.names() == ["room.987"] + [f"room.987{i}" for i in range(10)], "the matches")


def test_a_token_is_asked_for_and_kept(page: Page, tmp_path: Path) -> None:
    token = "0123456789abcdef" * 2
    (tmp_path / "token").touch(0o600)
    (tmp_path / "token").write_text(token)
    config = tmp_path / "qest.yaml"
    config.write_text(MODELS.read_text() + 'tokens: [{name: all, file: token, send: ["*"], read: ["*"]}]\n')
    with serve(config) as daemon:
        page.open(daemon, "stream=room.1")
        page.expect("#login", "needs a token")
        page.press("wrong" + Keys.ENTER)
        page.expect("#login", "does not know")
        page.press(token + Keys.ENTER)
        page.expect("#notice", "no stream of this name")
        daemon.qest("send", "--token-file", tmp_path / "token", "-", stdin="stream,y\nroom.1,20\n")
        page.browser.refresh()
        page.expect("#value", "20.00")
        assert token not in page.browser.current_url
