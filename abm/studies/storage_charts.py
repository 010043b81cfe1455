"""What the reports of the studies of storage have in common."""

import math
from typing import Any

import pandas as pd

from abm.report.charts import Chart, Trace, chart


def years(payback: float) -> str:
    return f"{payback:,.1f} years" if math.isfinite(payback) else "never"


def pays_back(payback: float) -> str:
    return f"pays back in {years(payback)}" if math.isfinite(payback) else "never pays back"


def payback_axis(payback: pd.Series, life_years: float) -> dict[str, Any]:
    """An axis that shows the life, and is not flattened by a payback of centuries."""
    longest = payback[payback < math.inf].max() if (payback < math.inf).any() else 0.0
    return {"range": [0, 1.08 * min(max(longest, life_years), 6 * life_years)]}


def power_and_energy(power: list[Trace], energy: list[Trace], **layout: Any) -> Chart:
    """Power above stored energy, on one time axis."""
    lower = {"domain": [0, 0.26], "title": {"text": "stored (kWh)"}, "gridcolor": "#e8e8e8", "rangemode": "tozero"}
    traces = [*power, *(trace | {"yaxis": "y2", "showlegend": False} for trace in energy)]
    axes = {"xaxis": {"type": "date", "anchor": "y2"}, "yaxis": {"domain": [0.32, 1]}, "yaxis2": lower}
    return chart(traces, "local time", "power (kW)", height=520, **axes, **layout)
