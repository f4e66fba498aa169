"""The worker process: takes the configuration from its supervisor, then orders until it is stopped."""

import logging
from contextlib import suppress

from models.errors import InputError
from service.logs import logging_to_stderr
from service.processes import join_parent
from service.results.messages import Ask, Finished, RunOrder, WorkerUnavailable
from service.store.database import StorageError
from service.worker.parent import Parent, ParentGone
from service.worker.runner import Runner

log = logging.getLogger(__name__)


def carry_out(runner: Runner, order: RunOrder | Ask) -> Finished:
    try:
        if isinstance(order, RunOrder):
            return Finished(more=runner.run(order.now, order.failed_tags))
        return Finished(runner.answer(order.now, order.question))
    except InputError as error:
        return Finished(error=error.located())  # as the base class, which can cross the pipe
    except WorkerUnavailable as error:
        return Finished(error=error)
    except StorageError as error:
        return Finished(error=WorkerUnavailable(f"The worker cannot use the database: {error}."))
    except Exception as error:
        log.exception("The worker failed")
        return Finished(error=WorkerUnavailable(f"The worker failed: {type(error).__name__}: {error}"))


def serve(parent: Parent) -> None:
    runner = Runner(parent.receive(), parent.send)
    while True:
        parent.send(carry_out(runner, parent.receive()))


if __name__ == "__main__":
    with suppress(ParentGone), logging_to_stderr():
        serve(Parent(join_parent()))
