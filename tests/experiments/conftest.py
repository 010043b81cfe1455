import contextlib
import os
import signal
import subprocess
import sys
import textwrap
import time

import pytest

from abm.scenario.yaml_text import dump_yaml

PLUGIN = '''
    import os, pathlib, signal, time
    from abm import extend
    from beside import FACTOR

    @extend.forecaster("gated")
    class Gated(extend.Forecaster):
        """Leaves its process id in `log`, and holds the runs after the third while the file `hold` is there."""

        def __init__(self, log):
            self.log = pathlib.Path(log)

        def predict(self, past, times):
            with self.log.open("a") as file:
                file.write(f"{os.getpid()}\\n")
            while self.log.with_name("hold").exists() and len(self.log.read_text().split()) > 3:
                time.sleep(0.02)
            return [FACTOR] * len(times)
'''


class Project:
    """A user's folder: a scenario with a data file and a plugin, whose runs can be held midway."""

    def __init__(self, folder):
        self.folder, self.files = folder, folder / "files"
        self.log, self.hold = folder / "log", folder / "hold"
        self.processes = []
        self.files.mkdir()
        rows = "".join(f"2025-01-06T{hour:02d}:00Z,{1 + hour % 5}\n" for hour in range(24))
        (self.files / "load.csv").write_text(f"time,load_kw\n{rows}")
        (self.files / "gate.py").write_text(textwrap.dedent(PLUGIN))
        (self.files / "beside.py").write_text("FACTOR = 1.5\n")
        battery = {"capacity_kwh": {"distribution": "uniform", "min": 2, "max": 9}, "power_kw": 3}
        scenario = {
            "name": "gated",
            "period": {"start": "2025-01-06", "end": "2025-01-07"},
            "forecast": {"load": {"method": "gated", "options": {"log": str(self.log)}}},
            "households": [{"load": {"file": "load.csv"}, "battery": battery}],
            "tariff": {"buy": {"time_of_use": {"00:00": 0.1, "12:00": 0.4}}},
        }
        (self.files / "scenario.yaml").write_text(dump_yaml(scenario))

    def spawn(self, *arguments, cwd=None):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        process = subprocess.Popen([sys.executable, *arguments], cwd=cwd or self.files, start_new_session=True, **pipes)
        self.processes.append(process)
        return process

    def replicate(self, out, *options):
        command = ("replicate", "scenario.yaml", "--plugin", "gate.py", "-n", "8", "--out", str(self.folder / out))
        return self.spawn("-m", "abm", *command, *options)

    def started(self):
        """The process of each run that has begun."""
        return [int(pid) for pid in self.log.read_text().split()] if self.log.exists() else []

    def stored(self, out):
        return list((self.folder / out / "cases").glob("*.parquet"))

    def wait_until(self, condition):
        deadline = time.monotonic() + 240
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.02)

    def end(self):
        for process in (process for process in self.processes if process.returncode is None):
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.communicate()


@pytest.fixture(scope="module")
def shared_project(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("project"))
    process = project.replicate("unbroken", "--workers", "1")
    output = process.communicate()[0]
    assert process.returncode == 0, output
    yield project
    project.end()


@pytest.fixture
def project(shared_project):
    shared_project.log.unlink(missing_ok=True)
    shared_project.hold.touch()
    return shared_project
