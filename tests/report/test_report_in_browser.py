import shutil

import pytest
from report_folders import BATTERY, RESERVE, price_campaign, whole_study

from ess_pipeline.report.campaign import campaign_report
from ess_pipeline.report.study import study_report

pytestmark = pytest.mark.slow

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on PATH")
def test_the_pages_work_offline_and_fit_a_phone_and_a_desk(tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    folder = whole_study(tmp_path / ("long_name" * 9), buses=60, failing=2)
    pages = {
        tmp_path / "study.html": study_report(folder, folder / "config.yaml"),
        tmp_path / "campaign.html": campaign_report(price_campaign(tmp_path / "prices"), "prices", [RESERVE, BATTERY]),
    }
    requests, errors = [], []
    with playwright.sync_playwright() as driver:
        tab = driver.chromium.launch(executable_path=CHROMIUM, args=QUIET).new_page()
        tab.on("request", lambda request: requests.append(request.url))
        tab.on("console", lambda message: errors.append(message.text))
        tab.on("pageerror", errors.append)
        for path, page in pages.items():
            path.write_text(page, encoding="utf-8")
            tab.goto(path.as_uri())
            assert tab.evaluate("document.images.length && [...document.images].every(image => image.naturalWidth)")
            if path.stem == "study":
                # The printed page is 688 pixels wide, and 1,016 high.
                tab.emulate_media(media="print")
                tab.set_viewport_size({"width": 688, "height": 800})
                assert tab.evaluate("document.getElementById('decision').getBoundingClientRect().bottom") < 2 * 1016
                tab.emulate_media(media="screen")
                tab.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
            for width in (375, 1280):
                tab.set_viewport_size({"width": width, "height": 800})
                assert tab.evaluate("document.documentElement.scrollWidth") <= width
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri() for path in pages]
    assert errors == []
