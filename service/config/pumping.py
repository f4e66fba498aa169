"""`[pumping]`: the pumps that fill tanks, the limits that they keep, and the price of their electricity."""

import json
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from controllers.pumping.settings import MOST_PUMPS, MOST_TANKS, Pump, PumpingSettings, Tank
from controllers.pumping.tariff import PricePeriod, Tariff
from controllers.settings import DAY, HOUR
from models.errors import suggest
from service.config.base import Duration, Head, RelativePath, Section, SettingError
from service.config.handshake import HandshakeConfig
from service.config.model import ModelConfig
from service.config.schedule import WeeklyPeriodConfig
from service.config.tags import NumberTag, TagName, WrittenNumberTag
from service.units import Dimension

PUMPING = "pumping"  # the subject of its alarms and events, where a zone's have the zone's name
LONGEST_CYCLE = 900.0  # s; the guard must see a tank several times while it fills
Price = Annotated[float, Field(ge=-1e9, le=1e9)]


class PowerTag(TagName):
    dimension = Dimension.POWER


class TankConfig(Section):
    reserve: Annotated[Head, Field(ge=0)]
    """The level that is kept for fires and outages, measured from the tank's floor."""
    maximum: Annotated[Head, Field(gt=0)]
    """The level at which the tank's pumps are stopped. Set it below the float switch."""
    maximum_age: Annotated[Duration, Field(ge=HOUR)] = Tank.maximum_age
    """The longest that water may stay in the tank, on average. The plan draws the tank down and refills it to keep
    to this."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.reserve >= self.maximum:
            raise SettingError("reserve is not below maximum", cure="Swap or correct them.", key=("reserve",))
        return self


class TankPumpConfig(Section):
    command: WrittenNumberTag
    """The tag to write the pump's command to: 0 to stop, or else its relative speed, where 1 is full speed."""
    available: NumberTag | None = None
    """The PLC's flag that is off while the pump has tripped, or is in local or out of service."""
    maximum_starts: Annotated[int, Field(ge=1, le=144)] = Pump.maximum_starts
    """The most starts in any 24 hours. This is exceeded only to refill a tank that has fallen to its reserve."""
    minimum_speed: Annotated[float, Field(ge=0.3, le=1)] = Pump.minimum_speed
    """The slowest relative speed of a pump with a drive. Leave it out for a pump with a fixed speed."""
    minimum_run: Annotated[Duration, Field(ge=0, le=DAY)] = Pump.minimum_run
    """A pump that has started runs at least this long, unless its tank is full."""
    minimum_rest: Annotated[Duration, Field(ge=0, le=DAY)] = Pump.minimum_rest
    """A pump that has stopped rests at least this long."""


class PricePeriodConfig(WeeklyPeriodConfig):
    price: Price
    """The price of a kWh during this period."""


class TariffConfig(Section):
    price: Price
    """The price of a kWh outside the schedule's periods, in any currency."""
    schedule: tuple[PricePeriodConfig, ...] = ()
    """Other prices for parts of the week. Where periods overlap, the one that is listed last holds."""
    prices: RelativePath | None = None
    """A table of market prices, headed `time,price`. It overrides the schedule, and is read again when it changes."""
    demand_charge: Annotated[float, Field(ge=0, le=1e9)] = 0.0
    """The charge for each kW of the month's peak, which is the highest mean power over a half hour."""

    def scheduled(self) -> Tariff:
        """It has no market prices yet."""
        periods = (PricePeriod(*span, period.price) for period in self.schedule for span in period.spans())
        return Tariff(self.price, tuple(periods), needs_market=self.prices is not None)


class PumpingFireConfig(Section):
    lasts: Annotated[Duration, Field(gt=0, le=7 * DAY)] = 4 * HOUR
    """A fire override keeps the tanks full, and ends by itself after this long. An operator may ask for less."""
    tag: NumberTag | None = None
    """The PLC's flag that starts the fire override when it turns on, and ends it when it turns off."""


class PumpingConfig(HandshakeConfig):
    mode: Literal["shadow", "auto"] = "shadow"
    """`auto` runs the pumps by the plan. `shadow` plans and reports, and writes nothing. An operator's choice of
    mode stands until this key is changed."""
    power: PowerTag | None = None
    """The tag of the power that the station draws. Without it, costs are worked out from the network file's
    efficiencies."""
    minimum_pressure: Annotated[Head, Field(ge=0, le=1000)] = 0.0
    """The pressure that the plan keeps at every customer, as the network file predicts it."""
    maximum_running: Annotated[int, Field(ge=1)] = MOST_PUMPS
    """How many pumps may run at once, where the mains or the electrical supply cannot take them all."""
    tanks: dict[str, TankConfig] = Field(min_length=1)
    """By tank id: up to three tanks, each with its level under `[model.levels]`."""
    pumps: dict[str, TankPumpConfig] = Field(min_length=1)
    """By pump id: up to four pumps, each with its state under `[model.pumps]`."""
    tariff: TariffConfig
    fire: PumpingFireConfig = PumpingFireConfig()

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        for key, count, most in (("pumps", len(self.pumps), MOST_PUMPS), ("tanks", len(self.tanks), MOST_TANKS)):
            if count > most:
                cure = f"Schedule a part of the network that has up to {most} {key}, and leave the rest to the PLC."
                raise SettingError(f"there are {count} {key}, and a plan can take {most}", cure=cure, key=(key,))
        return self

    def check_against(self, model: ModelConfig | None) -> ModelConfig:
        """Raises SettingError with a key that starts at the top of the configuration."""
        if model is None:
            cure = "Add [model], with the network file and its inflow, levels and pumps."
            raise SettingError("pumps cannot be scheduled without a model", cure=cure, key=(PUMPING,))
        if not model.inflow:
            cure = "Under [model], set inflow to the meters of all the water that enters the network."
            raise SettingError("pumps cannot be scheduled without the inflow", cure=cure, key=("model", "inflow"))
        for key, table, tags in (("tanks", "levels", model.levels), ("pumps", "pumps", model.pumps)):
            for name in getattr(self, key).keys() - tags.keys():
                cure = suggest(name, tags, f"Name its tag under [model.{table}].")
                raise SettingError(f'"{name}" has no tag in [model.{table}]', cure=cure, key=(PUMPING, key, name))
        return model

    def settings(self, cycle: float) -> PumpingSettings:
        return PumpingSettings(
            cycle=cycle,
            tanks=tuple(Tank(name, it.reserve, it.maximum, it.maximum_age) for name, it in self.tanks.items()),
            pumps=tuple(
                Pump(name, it.maximum_starts, it.minimum_speed, it.minimum_run, it.minimum_rest)
                for name, it in self.pumps.items()
            ),
            maximum_running=self.maximum_running,
            minimum_pressure=self.minimum_pressure,
            demand_charge=self.tariff.demand_charge / 1000,  # The configuration's is for a kW.
        )

    @property
    def learned_identity(self) -> str:
        """What has been learned is used only while this stays the same."""
        return json.dumps([list(self.tanks), list(self.pumps)])

    @property
    def table_identity(self) -> str:
        """A table is used only while this stays the same, since making it also checks the tanks' limits."""
        tanks = [[name, tank.reserve, tank.maximum] for name, tank in self.tanks.items()]
        return json.dumps([tanks, [[name, pump.minimum_speed] for name, pump in self.pumps.items()]])

    def measured_tags(self, model: ModelConfig) -> list[str]:
        """The tags of `[model]` that the pumps are controlled on."""
        levels, speeds = (model.levels[name] for name in self.tanks), (model.pumps[name] for name in self.pumps)
        return [str(tag) for tag in (*model.inflow, *levels, *speeds)]
