"""The behaviour of scenario format 1, so that figures published with that format can be reproduced.

Each module registers stand-ins for today's parts with `FORMAT_1`. Only a scenario of that format loads this package.
"""

from importlib import import_module
from pkgutil import iter_modules

from abm.core.editions import Edition

FORMAT_1 = Edition()

for _module in iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")
