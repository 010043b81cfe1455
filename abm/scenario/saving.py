"""Writing a scenario so that it runs again as it is."""

from pathlib import Path

from abm.core.storage import replacing, write_text
from abm.scenario.inputs import Inputs
from abm.scenario.yaml_text import dump_yaml


def save_scenario(inputs: Inputs, folder: Path) -> None:
    """Write scenario.yaml with every default spelled out. Series that came as pandas objects go into inputs/."""
    data = inputs.scenario.stated(exclude_none=True)
    for key, (frame, quantity) in inputs.provenance.objects.items():
        name = f"inputs/{'.'.join(map(str, key))}.parquet"
        (folder / "inputs").mkdir(exist_ok=True)
        with replacing(folder / name) as file:
            frame.to_parquet(file)
        section = data
        for step in key[:-1]:
            section = section[step]
        section[key[-1]] = {"file": name, "unit": quantity.value}
    write_text(folder / "scenario.yaml", dump_yaml(data))
