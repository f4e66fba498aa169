"""What the worker gives the scheduler of the pumps that fill tanks. The control process stores both as they are."""

from typing import ClassVar, Self

import numpy as np

from controllers.pumping.table import PumpTable
from controllers.pumping.tariff import MarketPrices
from service.results.documents import Document

TABLE_KEY = "pumping table"  # of the saved state
_DIGITS = 6


class PumpTableDocument(Document):
    """A `PumpTable`, whose fields have the same meanings."""

    kind: ClassVar[str] = "pump_table"

    network: str
    """The fingerprint of the file that it was made from."""
    speeds: list[list[float]]
    levels: list[list[float]]
    volumes: list[list[float]]
    file_demand: list[float]
    demand_range: tuple[float, float]
    step: float
    at_once: list[list[list[float]]]
    over_step: list[list[list[float]]]

    @classmethod
    def of(cls, table: PumpTable, network: str) -> Self:
        short = np.vectorize(lambda value: float(f"{value:.{_DIGITS}g}"))
        return cls(
            network=network,
            speeds=table.speeds.tolist(),
            levels=table.levels.tolist(),
            volumes=table.volumes.tolist(),
            file_demand=short(table.file_demand).tolist(),
            demand_range=table.demand_range,
            step=table.step,
            at_once=short(table.at_once).tolist(),
            over_step=short(table.over_step).tolist(),
        )

    def table(self) -> PumpTable:
        return PumpTable(
            speeds=np.array(self.speeds),
            levels=np.array(self.levels),
            volumes=np.array(self.volumes),
            file_demand=np.array(self.file_demand),
            demand_range=self.demand_range,
            step=self.step,
            at_once=np.array(self.at_once),
            over_step=np.array(self.over_step),
        )


class PricesDocument(Document):
    """The market prices of the last week, and all that are known of the future."""

    kind: ClassVar[str] = "market_prices"

    rows: list[tuple[float, float, float]]
    """Each has a start and an end in s since 1970, and the price of a kWh."""
    problem: str | None = None
    """Why the file cannot be read now."""

    @classmethod
    def of(cls, prices: MarketPrices, since: float, problem: str | None) -> Self:
        rows = np.column_stack([prices.starts, prices.ends, prices.prices])
        return cls(rows=rows[(prices.ends > since) & np.isfinite(prices.prices)].tolist(), problem=problem)

    def prices(self) -> MarketPrices:
        return MarketPrices(*np.array(self.rows, float).reshape(-1, 3).T)
