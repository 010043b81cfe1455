"""The `power_flow` section of a scenario."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, StrictInt, model_validator

from abm.core.spec import Count, Efficiency, Fraction, NonNegative, Number, Positive, Spec, fault

Phase = Literal["a", "b", "c", "abc", "in_turn"]
PhasedDevice = Literal["pv", "battery", "ev", "heat_pump"]
_Voltage = Annotated[Number, Field(ge=0.5, le=1.5)]
_GENERATED = ("feeders", "spacing_m", "resistance_ohm_km", "reactance_ohm_km", "ampacity_a", "voltage_v", "source_pu")
_READ = ("nodes", "ces_node", "background")


def _check_curve(voltage_pu: list[float], key: str, values: list[float]) -> None:
    if len(values) != len(voltage_pu):
        raise fault(key, f"has {len(values)} values for {len(voltage_pu)} voltages. Give one for each.")
    if any(low >= high for low, high in pairwise(voltage_pu)):
        raise fault("voltage_pu", "should rise from each value to the next. Put the points in that order.")
    if any(before < after for before, after in pairwise(values)):
        raise fault(key, "rises with the voltage, which would drive the voltage further. Let it fall or stay level.")


class VoltWatt(Spec):
    """PV inverters cap their output as their voltage rises. The curve is straight between its points."""

    voltage_pu: list[_Voltage] = Field(default=[1.06, 1.1], min_length=2)
    """The voltage at each point, as a part of the rated one."""
    power: list[Fraction] = Field(default=[1.0, 0.0])
    """The highest output at each point, as a part of the inverter's rating."""

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        _check_curve(self.voltage_pu, "power", self.power)
        return self


class VoltVar(Spec):
    """PV inverters feed in or absorb reactive power, depending on their voltage. The curve is straight between its
    points."""

    voltage_pu: list[_Voltage] = Field(default=[0.92, 0.98, 1.02, 1.08], min_length=2)
    """The voltage at each point, as a part of the rated one."""
    reactive: list[Annotated[Number, Field(ge=-1, le=1)]] = Field(default=[0.44, 0.0, 0.0, -0.44])
    """The reactive power fed in at each point, as a part of the inverter's rating. Negative values absorb it."""

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        _check_curve(self.voltage_pu, "reactive", self.reactive)
        return self


class Thermal(Spec):
    """The transformers' heating, after IEC 60076-7. The defaults suit an oil-cooled distribution transformer."""

    ambient_c: Annotated[Number, Field(ge=-60, le=80)] | None = None
    """The temperature of the air around the transformers. By default the scenario's `temperature` if it states one, and
    else 20."""
    oil_rise_k: Positive = 55.0
    """How much warmer the oil at the top of the tank is than the air, at the rated load."""
    hot_spot_rise_k: Positive = 23.0
    """How much warmer the hottest spot of the winding is than the top oil, at the rated load."""
    loss_ratio: Positive = 5.0
    """The load losses at the rated load, divided by the no-load losses."""
    oil_exponent: Positive = 0.8
    """The exponent with which the oil's temperature rise follows the losses. The standard calls it x."""
    winding_exponent: Positive = 1.6
    """The exponent with which the hot spot's temperature rise follows the load. The standard calls it y."""
    oil_minutes: Positive = 180.0
    """The oil's time constant."""
    winding_minutes: Positive = 4.0
    """The winding's time constant."""
    k11: Positive = 1.0
    """The standard's factor on the oil's time constant."""
    k21: Positive = 1.0
    """The standard's constant for how far the hot spot overshoots after a step in load."""
    k22: Positive = 2.0
    """The standard's constant for how fast the hot spot overshoots."""
    paper: Literal["plain", "upgraded"] = "plain"
    """The insulation. Plain paper ages at its normal rate at 98 degC, and thermally upgraded paper at 110."""


class NetworkSpec(Spec):
    """An AC power flow in every slot. It needs the extra `grid`. Without a network of your own, as in `power_flow: {}`,
    a simple feeder is generated."""

    file: str | None = None
    """Your network, as pandapower's JSON or power-grid-model's JSON input."""
    simbench: str | None = None
    """In place of `file`: the code of a SimBench grid, such as 1-LV-rural1--0-sw. It needs the `simbench` extra."""
    profiles: bool = False
    """With `simbench`: whether groups without a `load` use SimBench's own load and PV series, which cover the year
    2016."""
    nodes: dict[str, StrictInt] | None = None
    """Maps the name of a home to its node. Other homes are at their group's `node`, or replace the network's loads one
    by one."""
    ces_node: StrictInt | None = None
    """The community battery's node. By default, the low-voltage side of the first transformer, or else the node of the
    source."""
    background: bool = False
    """Whether the network's generators, and the loads that no home replaces, run at their stated power all the time."""
    feeders: Count = 1
    """The number of cables that leave the transformer in a generated network. Homes are assigned to them in turn."""
    spacing_m: Positive = 20.0
    """The length of cable from one home to the next."""
    resistance_ohm_km: Positive = 0.206
    """The resistance of one phase of a generated cable. The default is that of 150 mm2 of aluminium."""
    reactance_ohm_km: NonNegative = 0.08
    """The reactance of one phase of a generated cable."""
    ampacity_a: Positive = 260.0
    """The current at which a cable is fully loaded."""
    voltage_v: Annotated[Positive, Field(le=1000)] = 400.0
    """The rated voltage between phases."""
    source_pu: Annotated[float, Field(ge=0.8, le=1.2)] = 1.0
    """The voltage of the upstream grid, per unit of its rated voltage."""
    power_factor: Efficiency = 1.0
    """The power factor (inductive) of households' consumption. Batteries run at 1, and so does PV without
    `volt_var`."""
    voltage_band: Fraction = 0.1
    """How far a voltage may be from the rated one before the slot counts as a violation."""
    unbalanced: bool | None = None
    """Whether each phase is worked out by itself. By default, as soon as a home or a device is on a single phase."""
    zero_sequence_ratio: Positive = 4.0
    """The ratio of zero-sequence to normal impedance, for cables that state none. The default stands for a neutral
    conductor as thick as a phase."""
    transformer_limits_kva: dict[str, Positive] | None = None
    """Maps the id of a transformer to its limit. By default, each one's limit is its rating."""
    thermal: Thermal | None = None
    """The transformers' heating and ageing, if it differs from the defaults."""
    loss_price_eur_kwh: NonNegative | None = None
    """What the DSO pays for losses. By default the market price, or without a market the tariff before levies."""
    volt_watt: VoltWatt | None = None
    """The curve by which all PV inverters cap their output. `{}` gives the default one."""
    volt_var: VoltVar | None = None
    """The curve by which all PV inverters exchange reactive power. `{}` gives the default one."""

    @property
    def origin(self) -> str | None:
        """What messages call a network that is read. None for a generated one."""
        return self.file or (self.simbench and f"SimBench {self.simbench}")

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.file and self.simbench:
            raise fault("simbench", "is a second network beside `file`. Remove one of the two.")
        if self.profiles and not self.simbench:
            raise fault("profiles", "applies only with `simbench`. Remove it.")
        for key in _GENERATED if self.origin else _READ:
            if getattr(self, key) != type(self).model_fields[key].default:
                raise fault(
                    key, f"applies only {'without' if self.origin else 'with'} `file` or `simbench`. Remove it."
                )
        return self
