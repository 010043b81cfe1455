"""The `dso` section of a scenario. A mechanism's settings count only when it is chosen."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from abm.core.spec import Count, Fraction, NonNegative, Positive, Spec, fault

SECTION_14A = (0.8, 0.75, 0.7, 0.65, 0.6, 0.55, 0.5, 0.45)
"""Germany's simultaneity factors for two, three, and up to nine or more controllable devices."""


class DynamicPriceSpec(Spec):
    """A network price for each slot, which the DSO finds in rounds of planning with the homes. It is the shadow price
    of the limit: what the homes would save if one more kWh could pass."""

    step_eur_kwh: Positive = 0.005
    """In format 1 only: the first rise of a slot's price, and the smallest."""
    growth: NonNegative = 0.5
    """In format 1 only: each later rise is this part of the price so far."""
    cap_eur_kwh: Positive = 0.5
    """The largest size of the price, whether it is positive or negative."""
    max_rounds: Annotated[Count, Field(le=1000)] = 30
    """After this many rounds, the price is published as it stands."""
    gap: Fraction = 0.01
    """The search ends when the cost of the plans is this close to its lower bound. It is a fraction of the extra cost
    that the limit causes."""

    @model_validator(mode="after")
    def _can_rise(self) -> Self:
        if self.step_eur_kwh > self.cap_eur_kwh:
            raise fault("step_eur_kwh", f"is above cap_eur_kwh, {self.cap_eur_kwh}. Lower it, or raise the cap.")
        return self


class DimmingSpec(Spec):
    """The DSO may dim large devices to a guaranteed floor, and lowers their owners' network fee in return."""

    floor_kw: NonNegative = 4.2
    """What a home's controllable devices may always draw from the grid. Devices rated above it are controllable."""
    simultaneity: Fraction = 0.8
    """The simultaneity factor: the part of `floor_kw` that a second controllable device adds to its home's floor. If
    you change it and give no `simultaneity_table`, it holds for any number of devices."""
    simultaneity_table: Annotated[list[Fraction], Field(min_length=1)] | None = None
    """The simultaneity factors of homes with two, three and more controllable devices. The last one also holds for
    larger numbers. By default they fall from 0.8 to 0.45 in steps of 0.05, as in section 14a of Germany's Energy
    Industry Act. Not in format 1."""
    heat_pump_above_kw: NonNegative = 11.0
    """A heat pump that is rated above this gets `heat_pump_part` of its rating as its floor. Not in format 1."""
    heat_pump_part: Fraction = 0.4
    """The part of such a heat pump's rating that takes the place of `floor_kw`."""
    devices: list[str] = Field(default=["ev", "heat_pump", "battery", "ces"], min_length=1)
    """The kinds of device that can be dimmed. `share` and the kinds of your own assets may be added."""
    rebate_eur_year: NonNegative = 150.0
    """What the DSO pays each home with a controllable device, whether or not it is dimmed."""

    @property
    def factors(self) -> list[float]:
        """The simultaneity factors for two devices and more."""
        return self.simultaneity_table or [
            *(SECTION_14A if self.simultaneity == SECTION_14A[0] else [self.simultaneity])
        ]


class FlexMarketSpec(Spec):
    """A market on which the DSO buys changes to the plans that would overload its network."""

    pricing: Literal["uniform", "pay_as_bid"] = "uniform"
    """Whether all sellers get each slot's clearing price, or each what it asked."""
    cap_eur_kwh: Positive = 0.5
    """The most that the DSO pays for a kWh of relief, which is a change in a seller's flow that lessens the
    overload."""
    blocks: Annotated[Count, Field(le=100)] = 4
    """The number of blocks in which a seller prices its relief in each slot."""
    penalty: NonNegative = 1.0
    """Relief that is not delivered is not paid, and costs this many times its agreed price on top. Not in format 1."""
    max_rounds: Annotated[Count, Field(le=1000)] = 30
    """The most rounds in which sellers are asked for further offers. Not in format 1."""
    gap: Fraction = 0.01
    """Clearing ends when the cost of the accepted offers is this close to its lower bound. It is a fraction of the cost
    of the relief. Not in format 1."""


Sharing = Literal["equal", "proportional", "throughput"]


class EnvelopesSpec(Spec):
    """Dynamic operating envelopes: each home's highest import and export, from the limits of the `power_flow`."""

    sharing: Sharing = "equal"
    """How scarce network capacity is shared. With `equal` all homes get the same kW, and with `proportional` the same
    part of what they could use. `throughput` prefers the homes that strain the network least, so that the total is
    largest."""


class DsoSpec(Spec):
    """The grid operator and its transformer."""

    transformer_kw: Positive
    """The transformer's rating. A slot in which import or export reaches it counts as an incident."""
    safety_kw: NonNegative = 0.0
    """How far below the rating the DSO aims to stay."""
    mechanism: str = "none"
    """How the DSO prevents overloads: `none`, `limit`, `dynamic_price`, `dimming`, `flex_market`, `envelopes`, or the
    name of your own mechanism."""
    backstop: bool = False
    """Whether the DSO also holds devices back in real time if the mechanism leaves an overload. It does so as under
    `limit`, and pays nothing for it."""
    by_node: bool = False
    """Whether `dynamic_price`, `flex_market` and the `backstop` guard every voltage, cable and transformer of the
    `power_flow`. Prices then differ from node to node."""
    dynamic_price: DynamicPriceSpec = DynamicPriceSpec()
    """The settings of the mechanism `dynamic_price`."""
    dimming: DimmingSpec = DimmingSpec()
    """The settings of the mechanism `dimming`."""
    flex_market: FlexMarketSpec = FlexMarketSpec()
    """The settings of the mechanism `flex_market`."""
    envelopes: EnvelopesSpec = EnvelopesSpec()
    """The settings of the mechanism `envelopes`."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Keyword arguments for a mechanism of your own."""

    @model_validator(mode="after")
    def _leaves_room(self) -> Self:
        if self.safety_kw >= self.transformer_kw:
            raise fault("safety_kw", f"leaves nothing of the {self.transformer_kw} kW transformer. Lower it.")
        return self

    @property
    def acts(self) -> bool:
        return self.mechanism != "none" or self.backstop

    @property
    def limit_kw(self) -> float:
        """The flow to stay within. Without a margin it is just under the rating, as reaching that is an incident."""
        return self.transformer_kw - max(self.safety_kw, 1e-6)
