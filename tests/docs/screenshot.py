"""Photographs the live page with the sample log in it. Usage: screenshot.py FILE.png"""

import sys
import tempfile

from harness import ROOT, Daemon, wait_for
from test_page import Page, start_browser

if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="qest-") as state, start_browser() as browser:
        with Daemon(None, "--state-dir", state, "--listen-http", "127.0.0.1:0") as daemon:
            daemon.qest("send", ROOT / "docs/shed.csv")
            page = Page(browser)
            page.open(daemon, "stream=shed")
            wait_for(lambda: page.pixels("--smoothed") > 200, "the chart")
            browser.save_screenshot(sys.argv[1])
