"""A whole game in Chromium: the teacher on a projector, and students on phones."""

from contextlib import ExitStack

import pandas as pd
import pytest

from tests.browser import browser, visit
from tests.game.support import serving

pytest.importorskip("segno", reason="the game needs the extra `dashboard`")
PHONE, PROJECTOR = (360, 640), (1280, 720)
MARKUP = "<img src=x>"


@pytest.fixture(scope="module")
def chromium():
    with browser() as running:
        yield running


@pytest.fixture(scope="module")
def teacher(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("game") / "game.sqlite", "--seed=1", "--url=http://192.168.1.20:8766") as each:
        yield each


def press(page, label):
    page.get_by_role("button", name=label, exact=True).click()


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_a_class_plays_a_whole_game(chromium, teacher):
    with ExitStack() as stack:
        tabs = [stack.enter_context(visit(chromium, teacher.link, *PROJECTOR))]
        screen = tabs[0].page
        screen.get_by_label("Uniform against pay-as-bid").check()
        press(screen, "Show the join code")
        code = screen.inner_text("#join-code")
        screen.wait_for_selector("img.qr[src]")
        assert "192.168.1.20:8766" in screen.inner_text("#stage")
        assert teacher.key not in screen.url + screen.content()

        for name, role in ((MARKUP, "Household"), ("Bo", "Battery operator")):
            tabs.append(stack.enter_context(visit(chromium, teacher.address, *PHONE)))
            tabs[-1].page.get_by_label("Code on the screen").fill(code)
            tabs[-1].page.get_by_label("Your name").fill(name)
            tabs[-1].page.get_by_label(role).check()
            press(tabs[-1].page, "Join")
        home, battery = (tab.page for tab in tabs[1:])
        screen.wait_for_selector("text=2 joined")
        assert MARKUP in screen.inner_text("#side") and screen.locator("#side img").count() == 0

        for number, pricing in enumerate(("Uniform price", "Pay-as-bid"), 1):
            screen.get_by_label(pricing).check()
            screen.get_by_role("button", name=f"Start round {number}").dblclick()
            home.get_by_role("slider", name="Price").fill("0")
            press(home, "Send")
            screen.wait_for_selector("text=1 of 2 have decided")
            home.reload()
            home.wait_for_selector("text=✓ Sent")
            assert home.inner_text("output") == "0.00 EUR/kWh" and pricing in home.inner_text(".rules")
            assert fits(home) and fits(battery)
            press(screen, "Close the round")
            battery.wait_for_selector("text=the built-in agent decided for you")
            home.wait_for_selector(f"text=Your score in round {number}")
            screen.wait_for_selector("figure:has-text('The offers') rect")
            assert "clearing price is 0." in screen.inner_text("#headline") and fits(home) and fits(screen)
        last_score = float(home.inner_text(".huge").replace("\N{MINUS SIGN}", "-"))

        press(screen, "Debrief")
        home.wait_for_selector("text=You are number 2 of 2")
        screen.wait_for_selector("text=To discuss")
        assert screen.locator(".rounds >> text=Central optimum").count() == 2
        with screen.expect_download() as download:
            press(screen, "Players as CSV")
        rows = pd.read_csv(download.value.path()).set_index(["round", "name"])
        assert rows.loc[(2, MARKUP), "score"] == pytest.approx(last_score, abs=0.005) and last_score < -0.5
        assert [(tab.errors, tab.refused) for tab in tabs] == [([], [])] * 3


def test_one_student_plays_alone_on_a_small_screen(chromium, teacher):
    teacher.command("dismiss")
    with visit(chromium, teacher.link, *PHONE) as tab:
        page = tab.page
        for lesson, role, decide in (
            ("Herding under", "Aggregator", lambda: page.get_by_label("05:00").check()),
            ("Bidding under", "Battery operator", lambda: page.get_by_role("slider", name="Margin").fill("12")),
        ):
            if teacher.view()["phase"] != "setup":
                press(page, "New game")
            page.get_by_label(lesson).check()
            page.get_by_label(role).check()
            press(page, "Play alone")
            decide()
            page.wait_for_selector("#side figure rect", state="attached")
            assert fits(page)
            press(page, "Play this round")
            page.wait_for_selector(".huge.down")
            press(page, "Debrief")
            page.wait_for_selector("text=To discuss")
            assert fits(page)
        assert (tab.errors, tab.refused) == ([], [])
