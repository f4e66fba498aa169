"""The worker when the control process has just been killed."""

import pytest

from service.results.messages import RunOrder, StageStarted
from service.store.database import Store
from service.store.latest import Result
from service.worker.__main__ import carry_out
from service.worker.runner import Runner
from tests.support.line_station import MONDAY, line_station


@pytest.mark.parametrize("lost_at", [StageStarted, Result])
def test_a_broken_pipe_ends_it_and_is_not_logged_as_a_failure(tmp_path, caplog, lost_at):
    def send(message):
        if isinstance(message, lost_at):
            raise BrokenPipeError

    config = line_station(tmp_path)
    Store.create(config.data_dir).close()
    runner = Runner(config, send)
    with pytest.raises(BrokenPipeError):
        carry_out(runner, RunOrder(MONDAY))
    runner.close()
    assert "failed" not in caplog.text
    assert "could not restore" not in caplog.text
