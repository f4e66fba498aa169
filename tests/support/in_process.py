"""The worker's stages in this process, over a database on disk."""

from service.events import Event
from service.results.messages import StageEnded
from service.store.database import Store
from service.store.latest import Result
from service.worker.runner import Runner


class Worker:
    """`errors` has the stages whose last run failed, and `failures` every failure so far."""

    def __init__(self, config, stages):
        config.data_dir.mkdir(exist_ok=True)
        self.config, self._stages = config, stages
        self.store = Store.create(config.data_dir)
        self.store.connection.execute("PRAGMA synchronous = OFF")
        self.events, self.errors, self.failures, self._bodies = [], {}, [], {}
        self.runner = Runner(config, self._take, stages)

    def add(self, tag, times, values):
        """A value that is NaN is a gap."""
        with self.store.transaction():
            self.store.samples.add(tag, [(float(t), float(v)) for t, v in zip(times, values, strict=True) if v == v])

    def run(self, now, failed=()):
        while self.runner.run(now, frozenset(failed)):
            pass

    def document(self, kind):
        return kind.model_validate_json(self._bodies[kind.kind])

    def restart(self):
        self.runner.close()
        self.runner = Runner(self.config, self._take, self._stages)

    def close(self):
        self.runner.close()
        self.store.close()

    def _take(self, message):
        match message:
            case Result():
                self._bodies[message.kind] = message.body
            case Event():
                self.events.append(message)
            case StageEnded(error=None):
                self.errors.pop(message.name, None)
            case StageEnded():
                self.errors[message.name] = message.error
                self.failures.append(message)
