import json

import pytest

from abm.core.errors import AbmError
from abm.core.extras import import_extra


def test_an_installed_module_is_returned():
    assert import_extra("json", "grid", "The power flow") is json


def test_a_missing_module_gives_its_install_line():
    with pytest.raises(AbmError, match=r'The power flow needs no_such_module.*pip install "\.\[grid\]"'):
        import_extra("no_such_module", "grid", "The power flow")
