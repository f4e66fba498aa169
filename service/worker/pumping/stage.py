"""Makes the pumps' table once for each network file, and reads the market prices whenever their file changes."""

import time
from collections.abc import Generator

from controllers.pumping.table import PumpTable
from controllers.settings import DAY, WEEK
from models.errors import InputError
from service.files.prices import PriceFile
from service.results.pumping import TABLE_KEY, PricesDocument, PumpTableDocument
from service.worker.pumping.table import making_table
from service.worker.stage import Context, LiveModel, Stage

_LONGEST_PIECE = 2.0  # real s of trials, after which the other stages and any questions have their turn


class PumpingStage(Stage):
    name = "pumping"

    def __init__(self, model: LiveModel) -> None:
        super().__init__(model)
        self._pumping = model.config.pumping
        path = self._pumping and self._pumping.tariff.prices
        self._prices = PriceFile(path, model.config.zone_info) if path else None
        self._making: Generator[PumpTable | None, None, None] | None = None
        self._refusal: InputError | None = None
        self._has_table = False

    def is_due(self, context: Context) -> bool:
        return self._pumping is not None

    def run(self, context: Context) -> None:
        if self._prices and self._prices.refresh():
            context.publish(PricesDocument.of(self._prices.prices, context.now - WEEK - DAY, self._prices.problem))
        if self._refusal is not None:
            raise self._refusal.located()  # A copy is raised, since raising one object again lengthens its traceback.
        if not self._has_table:
            self._work_at_table(context)

    def _work_at_table(self, context: Context) -> None:
        assert self._pumping is not None
        network = self.model.original
        making, self._making = self._making, None
        if making is None:
            stored = context.store.state.load(TABLE_KEY, self._pumping.table_identity)
            if stored and stored["network"] == network.fingerprint:
                self._has_table = True
                return
            making = making_table(network, self._pumping.settings(self.model.config.cycle))
        until = time.monotonic() + _LONGEST_PIECE
        try:
            for table in making:
                if table is not None:
                    context.publish(PumpTableDocument.of(table, network.fingerprint))
                    self._has_table = True
                elif time.monotonic() > until:
                    self._making, context.more = making, True
                    return
        except InputError as error:
            self._refusal = error.located(self.model.settings.network)
            raise self._refusal.located() from None

    def close(self) -> None:
        if self._making is not None:
            self._making.close()
