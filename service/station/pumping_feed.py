"""Hands the worker's table of the pumps, and its market prices, to the control loop, and tells it of false levels."""

from collections.abc import Mapping

from service.control.pumping.tank_pumps import TankPumps
from service.results.pumping import PricesDocument, PumpTableDocument
from service.station.worker_supervisor import WorkerSupervisor


class PumpingFeed:
    """It works on the supervisor's thread, since unpacking a table takes milliseconds."""

    def __init__(
        self, worker: WorkerSupervisor, pumps: TankPumps, levels: Mapping[str, str], started_at: float
    ) -> None:
        self._results, self._pumps, self._started_at = worker.results, pumps, started_at
        self._table: object = None
        self._prices: object = None
        worker.after_run.append(self._hand_over)
        of_zones = worker.failed_tags
        worker.failed_tags = lambda: of_zones() | pumps.state.failed_tags(levels)

    def _hand_over(self) -> None:
        """A result from before this start may be of another configuration, and is left alone."""
        table, prices = self._results.get(PumpTableDocument), self._results.get(PricesDocument)
        if table is not self._table and table and table.computed_at >= self._started_at:
            self._pumps.offer_table(table.document)
        if prices is not self._prices and prices and prices.computed_at >= self._started_at:
            self._pumps.offer_prices(prices.document)
        self._table, self._prices = table, prices
