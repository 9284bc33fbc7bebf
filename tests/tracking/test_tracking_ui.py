"""`ess-pipeline ui`, and what it shows in a browser."""

import shutil
import signal
import socket
import subprocess

import pytest
from made_up_results import log_campaign, make_case
from tracking_support import fetch, free_port, python

from ess_pipeline.errors import InputError
from ess_pipeline.tracking.runs import track
from ess_pipeline.tracking.ui import serve

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
OFFLINE = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


def test_without_a_store_it_says_so_and_creates_none(empty_folder):
    with pytest.raises(InputError, match="no MLflow runs"):
        serve(free_port())
    assert not list(empty_folder.iterdir())


def test_a_store_without_runs_says_so(folder):
    with pytest.raises(InputError, match="no MLflow runs"):
        serve(free_port())


def test_a_port_that_is_taken_is_named(folder):
    track("study", [make_case()])
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        with pytest.raises(InputError, match=f"Port {port} is taken"):
            serve(port)


def test_with_a_tracking_server_it_gives_that_address(empty_folder, monkeypatch, capsys):
    address, opened = f"http://127.0.0.1:{free_port()}", []
    monkeypatch.setenv("MLFLOW_TRACKING_URI", address)
    monkeypatch.setattr("webbrowser.open", opened.append)
    assert serve() == 0
    assert opened == [address] and address in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on PATH")
def test_it_opens_on_the_latest_campaigns_cases_and_stops_on_ctrl_c(folder, monkeypatch):
    track("earlier", [make_case()])
    run_ids = log_campaign((25, 70))
    monkeypatch.chdir(folder.rename(folder.with_name(f"moved {folder.name}")))
    port = free_port()
    # A shell's background job inherits an ignored Ctrl-C.
    script = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
    script += f"from ess_pipeline.tracking.ui import serve; raise SystemExit(serve({port}, False))"
    with python("-c", script, stderr=subprocess.PIPE) as ui:
        try:
            address = next(line.strip() for line in ui.stdout if line.startswith("http"))
            check_in_browser(address)
            report = f"get-artifact?run_id={run_ids['reserve=70,energy=280']}&path=report.html"
            assert fetch(f"http://127.0.0.1:{port}/{report}") == "<h1>Report at 70</h1>"
        finally:
            ui.send_signal(signal.SIGINT)
            _, errors = ui.communicate(timeout=60)
    assert (ui.returncode, errors) == (0, "")
    socket.create_server(("127.0.0.1", port)).close()


def check_in_browser(address):
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE).new_page()
        page.set_viewport_size({"width": 1900, "height": 900})
        requested = []
        page.on("request", lambda request: requested.append(request.url))
        page.goto(address)
        for name in ("25 (reserve)", "70 (reserve)"):
            expect(page.get_by_role("link", name=name)).to_be_visible()
        for column, value in {"params.`costs.reserve_eur_per_mwh`": "70", "metrics.`energy_mwh`": "5"}.items():
            expect(page.locator(f'.ag-row[row-index="1"] [col-id="{column}"]')).to_have_text(value)
        page.goto(f"{page.url}&compareRunsMode=CHART")
        expect(page.locator(".parcoords .dimension")).to_have_count(5)
    assert all(url.startswith((address.partition("#")[0], "data:", "blob:")) for url in requested)
