"""The `households` section of a scenario."""

from itertools import count
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, PrivateAttr, ValidationError, model_serializer, model_validator

from abm.assets.appliance import Appliance
from abm.assets.battery import HomeBattery
from abm.assets.device import Owned
from abm.assets.ev import Ev
from abm.assets.heat_pump import HeatPump
from abm.core.spec import Count, NonNegative, Positive, Spec, Whole, fault
from abm.grid.network_spec import Phase, PhasedDevice
from abm.scenario.bidder import BidderSpec
from abm.scenario.series import Series
from abm.scenario.tariff import GroupTariff
from abm.scenario.varying import copied
from abm.timeseries.clock import Duration, parse_duration
from abm.timeseries.files.records import RecordFile
from abm.timeseries.synthetic import SyntheticSeries

Terminal = Literal["value", "equal", "at_least"]


class Pv(Owned):
    """A PV system: `kwp` times a `profile`, or its measured `power`."""

    kwp: NonNegative | None = None
    """The system's peak power, in kWp."""
    profile: Series | None = None
    """Its output in kW per kWp: one column for all homes, or one each. By default, synthetic."""
    power: Series | None = None
    """Its output in kW, in place of `kwp` and `profile`."""
    curtailable: bool = False
    """Whether the home may turn its PV output down to lower its bill, which pays when the selling price is negative."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.power is None and self.kwp is None:
            raise fault((), "needs a size. Give `kwp`, or the measured `power`.")
        if self.power is not None and (self.kwp is not None or self.profile is not None):
            raise fault("power", "is the whole output. Remove it, or remove `kwp` and `profile`.")
        return self

    @property
    def source(self) -> Series:
        given = self.profile if self.power is None else self.power
        return SyntheticSeries(synthetic="pv") if given is None else given


class Control(Spec):
    """How a home's energy management system decides."""

    strategy: str = "optimal"
    """`optimal`, `self_consumption`, `none`, the peak rules `night_precharge`, `peak_shaving` and `hybrid`, or the name
    of your own."""
    replan: Duration = "1d"
    """The time between plans. With `1d`, homes also plan anew when the next day's prices are `published`. With `24h`
    they do not."""
    horizon: Duration | None = None
    """How far ahead a plan looks. By default it covers at least a day, and 12 hours beyond the next re-plan (24 hours
    for a battery under `optimal`). It also reaches the end of every device's window that opens before that re-plan."""
    terminal: Terminal = "value"
    """Keeps a plan from emptying the battery just because its horizon ends. With `value`, the energy that is left has a
    price. With `equal`, the battery must end as full as it began, and with `at_least` no emptier."""
    realtime: Literal["worth", "schedule"] | None = None
    """How `optimal` steers in each slot. With `worth`, it sees the actual load and PV, and weighs the bill now against
    what stored energy is worth later. With `schedule`, devices keep to their planned power. By default `worth`, except
    in format 1."""
    ties: Literal["earliest", "spread", "random"] = "earliest"
    """How `optimal` chooses among equally cheap slots. `earliest` takes the first, `spread` uses all of them evenly,
    and with `random` each home draws one."""
    options: dict[str, Any] = Field(default_factory=dict)
    """The options of a peak rule, or keyword arguments for a strategy of your own."""

    @model_validator(mode="after")
    def _reaches_the_next_plan(self) -> Self:
        if self.horizon and parse_duration(self.horizon).seconds < parse_duration(self.replan).seconds:
            raise fault("horizon", f"{self.horizon} ends before the next re-plan. Lengthen it, or shorten `replan`.")
        return self


class OwnAsset(Owned):
    """A device that your own module registers."""

    kind: str
    """The name under which it is registered."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Its keyword arguments."""


class HomeTable(RecordFile):
    """A table with a row for each home. Its columns are keys of the group, such as `name`, `load` or `pv.kwp`."""

    ignore: list[str] = Field(default_factory=list)
    """Columns to ignore, such as an address. The name of a section, such as `battery`, ignores all of its columns."""


class Group(Spec):
    """Homes with the same equipment and the same way of deciding."""

    DEVICES: ClassVar[tuple[str, ...]] = ("pv", "battery", "ev", "heat_pump")
    LISTS: ClassVar[tuple[str, ...]] = ("appliances", "assets")

    name: str = Field("homes", min_length=1)
    """The group's name. Its homes are named after their column in the `load` file, or else after the group, as in
    `homes-001`."""
    count: Count | None = None
    """The number of homes. By default, one for each column of the `load` file."""
    table: HomeTable | None = None
    """A file with a row for each home, whose cells replace the group's values. An empty cell keeps them."""
    load: Series | None = None
    """Inflexible demand. A file with several columns gives each home one. By default, synthetic."""
    net: Series | None = None
    """The net flow at the meter, instead of `load` and `pv`. Import counts as load, and export as generation."""
    pv: Pv | None = None
    """The photovoltaic (PV) system."""
    connection_kw: Positive | None = None
    """The most that a home's grid connection can import or export. By default there is no limit."""
    export_limit_kw: NonNegative | None = None
    """A further limit on each home's export. What the home cannot use or store beyond it is curtailed."""
    peak_limit_kw: Series | None = None
    """A further limit on each home's import, which may change over time and is published ahead."""
    node: Whole | None = None
    """With `power_flow`: the node (pandapower's bus) to which the homes are connected. By default, each home replaces
    one of the network's loads, at that load's node."""
    phase: Phase | None = None
    """With `power_flow`: the phase to which the homes are connected. `abc` means all three, and `in_turn` gives the
    homes a, b and c in turn. By default, a home has the phase of the load that it replaces."""
    device_phases: dict[PhasedDevice, Phase] | None = None
    """The phase of `pv`, `battery`, `ev` or `heat_pump`, where it differs from the home's."""
    battery: HomeBattery | None = None
    """The home battery."""
    appliances: list[Appliance] = Field(default_factory=list)
    """Appliances that can be shifted within a window."""
    ev: Ev | None = None
    """The electric vehicle."""
    heat_pump: HeatPump | None = None
    """The heat pump, whose electricity comes on top of `load`."""
    assets: list[OwnAsset] = Field(default_factory=list)
    """Devices of your own."""
    control: Control = Control()
    """How each home decides."""
    tariff: GroupTariff | None = None
    """What differs from the scenario's `tariff` for these homes."""
    bidder: BidderSpec | None = None
    """How each home prices its offers on the flexibility market and in the community's auction. By default it is
    truthful."""

    _unfinished: dict[str, Any] = PrivateAttr(default_factory=dict)

    @property
    def unfinished(self) -> dict[str, Any]:
        """The sections, as written, that lack keys which `table` is to give. Their fields are empty."""
        return self._unfinished

    @model_validator(mode="wrap")
    @classmethod
    def _leave_to_the_table(cls, data: Any, handler: Any) -> Any:
        try:
            return handler(data)
        except ValidationError as error:
            if not isinstance(data, dict) or data.get("table") is None:
                raise
            problems = [problem for problem in error.errors() if problem["loc"]]
        waiting = {str(problem["loc"][0]) for problem in problems}
        waiting -= {problem["loc"][0] for problem in problems if not _may_lack_a_key(problem)}
        group = handler({key: value for key, value in data.items() if key not in waiting})
        group._unfinished = {key: data[key] for key in sorted(waiting)}
        return group

    @model_serializer(mode="wrap")
    def _as_written(self, handler: Any) -> Any:
        """Beside a table, `battery: null` takes away the table's batteries, so it differs from no `battery`."""
        data = handler(self)
        if self.table is None:
            return data
        removed = {key: None for key, value in self if value is None and key in self.model_fields_set}
        return {key: value for key, value in data.items() if value is not None} | removed | copied(self._unfinished)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.net is not None and (self.load is not None or self.pv is not None):
            raise fault("net", "already holds load and PV. Remove it, or remove `load` and `pv`.")
        distinct_names("appliances", [appliance.name for appliance in self.appliances])
        return self

    @property
    def needs_temperature(self) -> bool:
        return self.heat_pump is not None

    @property
    def demand(self) -> Series:
        given = self.load if self.net is None else self.net
        return SyntheticSeries(synthetic="household") if given is None else given


def _may_lack_a_key(problem: Any) -> bool:
    is_device = problem["loc"][0] in (*Group.DEVICES, "appliances")
    return is_device and problem["type"] in ("missing", "fault") and not problem["msg"].startswith("unknown key")


def with_names(groups: Any) -> Any:
    """The first group without a name is `homes`, and further ones are `homes2`, `homes3` and so on."""
    if not isinstance(groups, list):
        return groups
    usual = Group.model_fields["name"].default
    taken = [group["name"] for group in groups if isinstance(group, dict) and "name" in group]
    free = (name for number in count(1) if (name := f"{usual}{number if number > 1 else ''}") not in taken)
    names = [next(free) if isinstance(group, dict) and "name" not in group else usual for group in groups]
    return [group if name == usual else group | {"name": name} for group, name in zip(groups, names, strict=True)]


def distinct_names(key: str, names: list[str]) -> None:
    for index, name in enumerate(names):
        if name in names[:index]:
            raise fault((key, index, "name"), f"'{name}' is taken by an earlier entry. Give each its own name.")
