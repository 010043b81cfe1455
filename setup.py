"""Ships scenarios/ inside the package, which setup.cfg cannot combine with finding packages."""

from setuptools import find_packages, setup

setup(
    packages=[*find_packages(include=["abm*"]), "abm.bundled"],
    package_dir={"abm": "abm", "abm.bundled": "scenarios"},
)
