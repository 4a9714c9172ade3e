"""The MLflow UI and the report, in Chromium."""

import os
import re
import shutil
import signal

import pytest
from command_line import OMS, Process, free_port, runs_in, wait_for
from playwright.sync_api import expect, sync_playwright

CHROMIUM = os.environ.get("OMS_CHROMIUM") or shutil.which("chromium")
pytestmark = [
    pytest.mark.xdist_group("one store"),
    pytest.mark.skipif(not CHROMIUM and not os.environ.get("CI"), reason="needs chromium on PATH, or OMS_CHROMIUM"),
]
expect.set_options(timeout=60_000)


@pytest.fixture
def page():
    with sync_playwright() as playwright:
        only_loopback = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        browser = playwright.chromium.launch(
            executable_path=CHROMIUM or "chromium", args=[only_loopback, "--no-proxy-server"]
        )
        page = browser.new_page(viewport={"width": 1500, "height": 1000})
        page.set_default_timeout(60_000)
        yield page
        browser.close()


def test_from_the_runs_table_to_a_regret_chart_and_the_report(store, page, tmp_path):
    alerts = []
    page.on("dialog", lambda dialog: (alerts.append(dialog.message), dialog.dismiss()))
    with Process(OMS, "ui", "--port", free_port(), f"tracking.uri={store}") as ui:
        url = ui.until(lambda: re.search(r"http://127\.0\.0\.1:\S+", ui.output.out))[0]
        page.goto(url)
        sweep = page.get_by_role("link", name="my sweep")
        expect(sweep).to_be_visible()
        page.screenshot(path=tmp_path / "table.png")

        sweep.click()
        page.get_by_role("tab", name="Artifacts").click()
        page.get_by_text("report.html", exact=True).first.click()
        report = page.frame_locator("iframe")
        expect(report.get_by_role("heading", name="Ranking")).to_be_visible()
        expect(report.get_by_role("cell", name="<script>alert(1)</script>").first).to_be_visible()
        assert report.locator("#regret_loglog img").evaluate("image => image.naturalWidth") > 500
        page.screenshot(path=tmp_path / "report.png")

        run = next(run for run in runs_in(store) if run.data.params["algorithm.name"] == "oms")
        page.goto(f"{url.split('?')[0]}/{run.info.run_id}")
        expect(page.get_by_text(f"oms rerun {run.info.run_id}")).to_be_visible()
        page.get_by_role("tab", name="Model metrics").click()
        page.get_by_placeholder("Search metric charts").fill("^regret$")
        expect(page.locator(".js-plotly-plot")).to_have_count(1)
        curve = page.locator(".js-plotly-plot .scatterlayer path.js-line").first
        expect(curve).to_be_attached()
        last = page.locator(".js-plotly-plot").first.evaluate("plot => [plot.data[0].x.at(-1), plot.data[0].y.at(-1)]")
        assert last == [20_000, run.data.metrics["regret"]]
        page.screenshot(path=tmp_path / "regret.png")

        ui.process.send_signal(signal.SIGINT)
        ui.finish()
        wait_for(lambda: not ui.descendants(), 10)
    assert not alerts
