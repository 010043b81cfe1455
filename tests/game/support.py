"""Rounds and games for tests, and `abm game` as a process of its own with a client for it."""

import json
import re
import secrets
import subprocess
import sys
from contextlib import contextmanager
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

from abm.game.forms import as_json
from abm.game.lessons import LESSONS
from abm.game.seats import street

ROOT = Path(__file__).parents[2]


def rules_of(lesson, **rules):
    return {choice.key: choice.options[0].value for choice in LESSONS[lesson].rule_form} | rules


def dealt(lesson, number=1, **rules):
    """A round in the smallest street."""
    rules = rules_of(lesson, **rules)
    return LESSONS[lesson](rules, LESSONS[lesson].draw(1, number, street(), rules))


def by_lot(form, rng):
    """Any decision that a form allows. The form is as a page gets it."""

    def value(field):
        if "options" in field:
            return field["options"][rng.integers(len(field["options"]))]["value"]
        steps = round((field["high"] - field["low"]) / field["step"])
        return round(field["low"] + field["step"] * int(rng.integers(steps + 1)), 6)

    return {field["key"]: value(field) for field in form}


def all_by_lot(lesson, rng):
    return {seat: by_lot(as_json(lesson.form(seat)), rng) for seat in lesson.seats}


class Client:
    """One browser, without the pages."""

    def __init__(self, address, key=None):
        self.address, self.key = address, key or secrets.token_hex(16)

    def send(self, path, body=None, headers=None):
        """The status and the text of the answer. With a `body`, it is a POST."""
        connection = HTTPConnection(urlsplit(self.address).netloc, timeout=120)
        try:
            data = body if body is None or isinstance(body, bytes) else json.dumps(body)
            headers = {"Authorization": f"Bearer {self.key}"} | (headers or {})
            connection.request("GET" if body is None else "POST", path, data, headers)
            answer = connection.getresponse()
            return answer.status, answer.read().decode()
        finally:
            connection.close()

    def ask(self, name, body=None):
        status, text = self.send(f"/api/{name}", body)
        assert status == 200, text
        return json.loads(text)

    def view(self, seen=""):
        return self.ask(f"state?seen={seen}")

    def command(self, name, **details):
        return self.ask("command", {"command": name, "step": self.view()["step"], **details})

    def seat(self, name, role="household"):
        """As the teacher: a new player."""
        player = Client(self.address)
        player.ask("join", {"key": player.key, "code": self.view()["code"], "name": name, "role": role})
        return player

    def bid(self, **decision):
        return self.ask("bid", {"round": self.view()["round"]["id"], "decision": decision})


@contextmanager
def serving(file, *flags, port=0):
    """Gives the teacher's client, which also has the `process` and the `link` that it printed."""
    command = [sys.executable, "-m", "abm", "game", str(file), f"--port={port}", "--no-browser", *flags]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as process:
        try:
            found = next(filter(None, (re.search(r"(http\S+)#teacher=(\w+)", line) for line in process.stdout)))
            teacher = Client(found[1], found[2])
            teacher.process, teacher.link = process, found[0]
            yield teacher
        finally:
            process.kill()
