import os
import subprocess
import sys
from pathlib import Path

import abm

SOURCE = """
from abm.core.compiling import compiled

twice, thrice = compiled()(lambda x: 2 * x), compiled()(lambda x: 3 * x)
print(twice(thrice(7)))
"""


def test_code_compiles_where_nothing_can_be_written(tmp_path):
    (tmp_path / "program.py").write_text(SOURCE)
    (blocked := tmp_path / "__pycache__").touch()  # Not even root can make a folder where a file is.
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    done = subprocess.run(
        [sys.executable, tmp_path / "program.py"], env=os.environ | places, capture_output=True, text=True
    )
    assert done.stdout == "42\n" and done.stderr.count("NUMBA_CACHE_DIR") == 1


def test_all_cached_code_is_compiled_that_way():
    sources = Path(abm.__file__).parent.rglob("*.py")
    assert [path.name for path in sources if "cache=True" in path.read_text(encoding="utf-8")] == ["compiling.py"]
