"""`abm dashboard` as a user meets it: the command, and its page in Chromium."""

import http.client
import os
import re
import signal
import socket
import subprocess
import sys
from importlib.util import find_spec
from urllib.parse import urlencode, urlsplit

import pytest
import typer
import yaml
from typer.testing import CliRunner

from abm.cli.dashboard import dashboard
from abm.core.errors import AbmError, InputError
from abm.report import wording
from abm.report.dashboard import server
from tests.browser import browser, visit
from tests.support import run

needs_solara = pytest.mark.skipif(not find_spec("solara_assets"), reason="the dashboard extra is not installed")

NAME = "<b id=bold>$$x$$</b> {{ 6*7 }}"
SCENARIO = {
    "name": NAME,
    "description": NAME,
    "period": {"start": "2025-04-07", "end": "2025-04-21", "timezone": "Europe/Amsterdam"},
    "forecast": "naive",
    "households": [{"name": NAME, "count": 2, "pv": {"kwp": 3}, "ev": {"daily_kwh": 8, "power_kw": 7.4}}],
    "tariff": {"buy": {"time_of_use": {"07:00": 0.3, "23:00": 0.2}}},
    "market": {"price": {"synthetic": "price"}},
    "dso": {"transformer_kw": 12, "safety_kw": 1, "mechanism": "limit"},
}
PLUGIN = """
import sys, time
from abm.extend import Mechanism, mechanism

def stay_here(event, details):
    if event in ("socket.connect", "socket.getaddrinfo", "socket.gethostbyname"):
        print("REACHED OUT", event, details, flush=True)
        raise OSError("The server is to connect to nothing.")

sys.addaudithook(stay_here)

@mechanism("broken")
class Broken(Mechanism):
    def enforce(self, feeder):
        raise ValueError("<b id=bold>a slip</b>")

@mechanism("slow")
class Slow(Mechanism):
    def enforce(self, feeder):
        time.sleep(0.2)
"""
COMMAND = "from abm.cli import app, main; from abm.cli.dashboard import dashboard; app.command()(dashboard); main()"


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    """A server on a free port. At the end it must stop on Ctrl+C, having reached for no host and shown no traceback."""
    folder = tmp_path_factory.mktemp("dashboard")
    (folder / "street.yaml").write_text(yaml.safe_dump(SCENARIO))
    (folder / "own.py").write_text(PLUGIN)
    options = ["--port", "0", "--no-browser", "--plugin", "own.py", "--set", "households.0.count=3"]
    with subprocess.Popen(
        [sys.executable, "-c", COMMAND, "dashboard", "street.yaml", *options],
        cwd=folder,
        env=os.environ | {"SOLARA_HOME": str(folder)},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # A background job would ignore Ctrl+C.
    ) as process:
        try:
            first = process.stdout.readline()
            found = re.match(r"The dashboard is at (http://127\.0\.0\.1:\d+/)", first)
            assert found, first
            yield found[1]
            process.send_signal(signal.SIGINT)
            said = process.communicate(timeout=60)[0]
        finally:
            process.kill()
    assert process.returncode == 0 and "REACHED OUT" not in said and "Traceback" not in said, said


@pytest.fixture(scope="module")
def tab(address):
    with browser() as chromium, visit(chromium, address, 1366, 768) as tab:
        yield tab


@pytest.fixture
def page(tab):
    yield tab.page
    assert tab.errors == [] and tab.refused == []
    assert tab.page.locator("#bold, .katex").count() == 0 and "Traceback" not in tab.page.inner_text("body")


def choose_and_run(page, **options):
    for label, option in options.items():
        page.get_by_label(label, exact=True).select_option(label=option)
    page.get_by_role("button", name="Run the week").click()


def table(scope):
    rows = (row.split("\t") for row in scope.locator("tr").all_inner_texts())
    return {" ".join(name.split()): [figure.strip() for figure in figures] for name, *figures in rows}


@needs_solara
def test_a_lesson(page, tmp_path):
    page.get_by_label("Week from").select_option("Mon 14 Apr 2025")
    choose_and_run(page, **{"Tariff B": "Day and night", "DSO mechanism B": "None", "Home batteries A": "5 kWh each"})
    page.get_by_text("B. Tariff: Day and night; DSO mechanism: None").wait_for()
    page.locator(".scatterlayer .trace").nth(1).wait_for(state="attached")
    assert page.inner_text("header h2") == f"{NAME}, from Mon 14 Apr 2025"
    assert page.inner_text(".badge") == "Synthetic data"
    assert "3 homes: 3 with a car, 3 with a battery" in page.inner_text(".side.A")

    totals = table(page.locator(".totals"))
    assert int(totals["Transformer incidents (slots)"][1]) > 0 == int(totals["Transformer incidents (slots)"][0])
    with page.expect_download() as download:
        page.get_by_text("Download scenario B").click()
    download.value.save_as(path := tmp_path / download.value.suggested_filename)
    results = run(path)
    for name, figure in wording.headlines(results.summary):
        number, unit = figure.split(" ")
        assert totals[f"{name} ({unit})"][1] == number

    page.get_by_role("button", name="Step through a slot").click()
    page.get_by_role("button", name="Setting B").click()
    page.locator(".stepper .B.on").wait_for()
    page.get_by_label("Slot", exact=True).fill("21")
    page.get_by_label("Next slot").click(click_count=2)
    page.get_by_text("Mon 14 Apr, 23:00 to 00:00 CEST").wait_for()
    titles = ["1. Forecast", "2. Schedules", "3. Bid", "4. DSO action", "5. Delivery", "6. Settlement"]
    assert page.locator(".stages h3").all_inner_texts() == titles
    shown, street = table(page.locator(".stages")), results.community.iloc[23]
    assert shown[NAME] == ["22.20", f"{street['flexible_kw']:.2f}"]  # Planned, and as real-time control ran them.
    assert shown["Transformer"] == [f"{street['net_kw']:.2f}"] and shown["Bid"][0] == f"{street['bid_kw']:.2f}"
    booked = results.ledger.query("item == 'energy' and day == day.min()")["amount"].sum()
    assert shown["households → aggregator energy"] == [f"{street['net_kw'] * 0.1:.2f}", f"{booked:.2f}"]
    page.get_by_role("button", name="Compare").click()


@needs_solara
def test_a_failed_run_is_a_message_beside_the_other_setting(page):
    choose_and_run(page, **{"DSO mechanism B": "broken"})
    assert "ValueError: <b id=bold>a slip</b>" in page.inner_text(".side.B .error")
    assert table(page.locator(".totals"))["Household bills (EUR)"][1:] == ["n/a", "n/a"]
    page.get_by_label("Electric cars A").select_option("0")
    page.get_by_text("Settings changed: run again").wait_for()


@needs_solara
def test_a_run_shows_its_progress_and_can_be_stopped(page):
    choose_and_run(page, **{"DSO mechanism A": "slow"})
    page.get_by_text(re.compile(r"A: Slot \d+ of 168")).wait_for()
    page.get_by_role("button", name="Stop").click()
    page.get_by_role("button", name="Run the week").wait_for()
    assert "slow" not in page.inner_text("main")


@needs_solara
def test_a_lesson_with_its_winners_and_its_auctions_comes_back_from_its_address(page):
    page.get_by_label("Lesson").select_option(label="Is pay-as-bid cheaper than one price for all?")
    page.get_by_text("Make your guess").wait_for()
    page.get_by_label("Bidders B").select_option(label="Markup of 20%")
    page.wait_for_url(re.compile("b.bidder=markup"))
    page.reload()
    assert page.get_by_label("Relief pricing B").input_value() == "pay_as_bid"
    choose_and_run(page)
    page.get_by_text("B. Relief pricing: Pay-as-bid; Bidders: Markup of 20%").wait_for()
    bills = table(page.locator(".totals"))["Household bills (EUR)"]

    page.get_by_role("button", name="Winners and losers").click()
    page.locator(".barlayer .point").nth(15).wait_for(state="attached")
    assert table(page.locator(".actors"))["households (EUR)"][:2] == [f"-{eur}" for eur in bills[:2]]

    page.get_by_role("button", name="Local markets").click()
    page.locator(".clearing .B .legend").get_by_text("true costs").wait_for()
    page.get_by_label("Auction for").select_option(label="Wed 8 Jan, 02:00 to 03:00 UTC")
    page.locator(".clearing .A").get_by_text("2025-01-08 02:00").wait_for()


@needs_solara
def test_a_bad_link_falls_back_with_a_message(page, address):
    """`modelid` and `kernelid` are Solara's own keys, which would leave the page blank."""
    page.goto(f"{address}?" + urlencode({"a.tariff": NAME, "a.ev": "50", "modelid": "1", "kernelid": "a/b", NAME: "1"}))
    said = page.get_by_role("alert").inner_text()
    assert "Tariff under A is not on the list" in said and "does not know" in said and "bold" not in said
    page.wait_for_url(re.compile(r"&a\.ev=50&b\.mechanism=none$"))
    assert page.get_by_label("Tariff A").input_value() == ""


@needs_solara
@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("/", {}, 200),
        ("/", {"Host": "elsewhere.invalid"}, 403),
        ("/", {"Origin": "http://elsewhere.invalid"}, 403),
        ("/_solara/cdn/absent@1.0/absent.js", {}, 404),
    ],
)
def test_it_answers_only_its_own_page_and_fetches_nothing(address, path, headers, status):
    connection = http.client.HTTPConnection(urlsplit(address).netloc, timeout=60)
    connection.request("GET", path, headers=headers)
    assert connection.getresponse().status == status
    connection.close()


def invoke(*arguments):
    (app := typer.Typer()).command()(dashboard)
    return CliRunner().invoke(app, list(arguments), catch_exceptions=False)


def test_it_warns_of_a_host_that_is_not_loopback(monkeypatch):
    class Listener(socket.socket):  # It is never bound.
        def getsockname(self):
            return "0.0.0.0", 8765

    monkeypatch.setattr(server, "require_extra", lambda: None)
    monkeypatch.setattr(server, "listen", lambda host, port: Listener())
    monkeypatch.setattr(server, "serve", lambda scenarios, listener, ready: ready())
    said = invoke("--host", "0.0.0.0", "--no-browser").output
    assert "0.0.0.0 is not loopback" in said and "http://127.0.0.1:8765/" in said


def test_a_port_in_use_is_named():
    with server.listen("127.0.0.1", 0) as taken, pytest.raises(InputError, match="Choose another --host or --port"):
        server.listen("127.0.0.1", taken.getsockname()[1])


def test_a_missing_extra_gives_its_install_line(monkeypatch):
    monkeypatch.setitem(sys.modules, "solara", None)
    monkeypatch.setattr(os, "environ", dict(os.environ))
    with pytest.raises(AbmError, match=re.escape('pip install ".[dashboard]"')):
        invoke()
