"""`abm game` as a process: who may see and do what, what it refuses, and what a kill leaves."""

import json
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest

from abm.cli import main
from abm.game import limits, server
from tests.game.support import Client, rules_of, serving

pytest.importorskip("segno", reason="the game needs the extra `dashboard`")
RULES = rules_of("pricing")


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("game") / "game.sqlite", "--seed=1") as teacher:
        yield teacher


@pytest.fixture
def teacher(running):
    """With a round that is open, and no players."""
    running.command("dismiss")
    if running.view()["phase"] != "open":
        running.command("begin", lesson="pricing", rules=RULES)
        running.command("open", rules=RULES)
    return running


def bid_text(player, decision):
    return f'{{"round": {player.view()["round"]["id"]}, "decision": {decision}}}'.encode()


def test_only_the_teacher_controls_the_game(teacher):
    view = teacher.view()
    player, screen = teacher.seat("Ada"), Client(teacher.address, view["screen_key"])
    for visitor, status in ((player, 403), (screen, 403), (Client(teacher.address), 401)):
        assert visitor.send("/api/command", {"command": "close", "step": view["step"]})[0] == status
        assert visitor.send("/api/export/players.csv")[0] == status
    assert Client(teacher.address, view["code"]).send("/api/state")[0] == 401
    assert screen.send("/api/bid", bid_text(player, '{"price_eur_kwh": 0.5}'))[0] == 403
    assert teacher.view()["phase"] == "open"
    assert all(teacher.key not in each.send("/api/state")[1] for each in (teacher, screen, player))
    assert view["screen_key"] not in player.send("/api/state")[1]


def test_nobody_sees_or_makes_the_bid_of_another(teacher):
    ada, bo = teacher.seat("Ada"), teacher.seat("Bo")
    ada.bid(price_eur_kwh=0.11)
    before = [each.view() | {"stamp": "", "serial": ""} for each in (bo, teacher)]
    ada.bid(price_eur_kwh=0.93)
    assert [each.view() | {"stamp": "", "serial": ""} for each in (bo, teacher)] == before
    round_id = bo.view()["round"]["id"]
    bo.ask("bid", {"round": round_id, "seat": "household_1", "name": "Ada", "decision": {"price_eur_kwh": 0.2}})
    assert ada.view()["own"]["bid"] == {"price_eur_kwh": 0.93}
    teacher.command("close")
    teacher.command("debrief")
    assert "Ada" not in json.dumps(bo.view())
    assert not any(word in json.dumps(teacher.view()) for word in ("household_1", '"decision"', '"cost"', "payoff"))


def test_a_bad_bid_is_refused_and_the_last_good_one_stands(teacher):
    player = teacher.seat("Ada")
    player.bid(price_eur_kwh=0.504)
    values = ("NaN", "Infinity", "1e999", "9" * 400, "-0.01", "1.01", '"0.5"', "true", "null", "[0.5]", "{}")
    decisions = [*(f'{{"price_eur_kwh": {value}}}' for value in values), "{}", "0.5", '{"price_eur_kwh": 0.5, "x": 1}']
    for body in (*(bid_text(player, each) for each in decisions), b"", b"[]", b"\xff", b"[" * 2000):
        status, text = player.send("/api/bid", body)
        assert status == 400 and json.loads(text)["error"]
    assert player.send("/api/bid", b" " * (limits.MAX_BODY_BYTES + 1))[0] == 413
    assert player.view()["own"]["bid"] == {"price_eur_kwh": 0.5}


def test_a_double_click_counts_once_and_a_late_bid_not_at_all(teacher):
    player, view = Client(teacher.address), teacher.view()
    for _ in range(2):
        player.ask("join", {"key": player.key, "code": view["code"].lower(), "name": "Ada", "role": "household"})
    assert len(teacher.view()["players"]) == 1
    late = bid_text(player, '{"price_eur_kwh": 0.5}')
    for name in ("close", "open"):
        command = {"command": name, "step": teacher.view()["step"], "rules": RULES}
        with ThreadPoolExecutor(2) as clicks:
            assert sorted(each[0] for each in clicks.map(teacher.send, ["/api/command"] * 2, [command] * 2)) == [
                200,
                409,
            ]
        assert player.send("/api/bid", late)[0] == 409
    assert player.view()["round"]["id"] == view["round"]["id"] + 1 and player.view()["own"]["bid"] is None


def test_a_class_on_one_address_gets_in_and_one_flooding_player_stops_nobody(teacher):
    first, *others = (teacher.seat(f"Player {number}") for number in range(65))
    with ThreadPoolExecutor(8) as tabs:
        assert any(status == 429 for status, _ in tabs.map(first.send, ["/api/export/x"] * 400))
    assert all(each.send("/api/state")[0] == 200 for each in others)


def test_a_locked_game_takes_nobody_and_a_removed_player_is_out(teacher):
    player = teacher.seat("Ada")
    view = teacher.command("lock")
    body = {"key": "0" * 32, "code": view["code"], "name": "Bo", "role": "household"}
    assert player.send("/api/join", body)[0] == 409
    teacher.command("unlock")
    teacher.command("remove", player=view["players"][0]["id"])
    assert player.send("/api/state")[0] == 401


def test_pages_of_other_sites_are_refused(teacher):
    assert teacher.send("/api/state", headers={"Origin": "http://elsewhere.example"})[0] == 403
    assert teacher.send("/", headers={"Host": "elsewhere.example"})[0] == 403
    assert teacher.send("/assets/..%2fweb.py")[0] == 404


def test_guessing_is_limited_and_a_killed_server_resumes_with_every_accepted_bid(tmp_path):
    with serving(tmp_path / "game.sqlite") as teacher:
        assert urlsplit(teacher.address).hostname == "127.0.0.1"
        teacher.command("begin", lesson="pricing", rules=RULES)
        players = [teacher.seat(f"Player {number}") for number in range(10)]
        guess = {"key": "0" * 32, "code": "000000", "name": "Eve", "role": "household"}
        statuses = [Client(teacher.address).send("/api/join", guess)[0] for _ in range(limits.WRONG_CODES[0] + 20)]
        assert set(statuses[: limits.WRONG_CODES[0]]) == {403} and statuses.count(429) >= 10
        teacher.command("open", rules=RULES)
        before = [player.bid(price_eur_kwh=number / 10)["own"] for number, player in enumerate(players)]
        teacher.process.kill()
    with serving(tmp_path / "game.sqlite") as again:
        assert again.key == teacher.key
        assert [Client(again.address, player.key).view()["own"] for player in players] == before
        again.command("close")
        assert again.send("/api/export/players.csv")[1].count("True") == 10


def refusal(capsys, *arguments):
    with pytest.raises(SystemExit) as stopped:
        main(["game", *map(str, arguments)])
    assert stopped.value.code == 1
    return capsys.readouterr().err


def test_what_keeps_it_from_starting_is_named(tmp_path, capsys, monkeypatch):
    file = tmp_path / "game.sqlite"
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "Choose another --host or --port" in refusal(capsys, file, "--port", taken.getsockname()[1])
    assert "is not a web address" in refusal(capsys, file, "--url", "my laptop")
    assert "cannot be opened" in refusal(capsys, tmp_path, "--port", 0)
    monkeypatch.setitem(sys.modules, "segno", None)
    assert 'pip install ".[dashboard]"' in refusal(capsys, file)
    assert not file.exists()


def test_phones_are_shown_the_address_of_a_real_adapter(monkeypatch):
    adapters = {
        "lo": "127.0.0.1",
        "docker0": "172.17.0.1",
        "eth0": "10.0.0.2",
        "en1": "169.254.1.1",
        "wlan0": "192.168.1.20",
    }
    addresses = {name: [SimpleNamespace(family=socket.AF_INET, address=each)] for name, each in adapters.items()}
    monkeypatch.setattr("psutil.net_if_addrs", lambda: addresses)
    monkeypatch.setattr(
        "psutil.net_if_stats", lambda: {name: SimpleNamespace(isup=name != "eth0") for name in adapters}
    )
    assert server.reachable_hosts("0.0.0.0") == ["192.168.1.20", "172.17.0.1"]
    assert server.reachable_hosts("192.168.1.7") == ["192.168.1.7"]
