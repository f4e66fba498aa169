"""The worker when the control process has just been killed, and when a stage only seems to say so."""

from multiprocessing import Pipe

import pytest

from service.results.messages import RunOrder, StageEnded, StageStarted
from service.store.database import Store
from service.store.latest import Result
from service.worker.__main__ import carry_out
from service.worker.parent import Parent, ParentGone
from service.worker.runner import Runner
from service.worker.stage import Stage
from tests.support.line_station import MONDAY, line_station


@pytest.fixture
def config(tmp_path):
    config = line_station(tmp_path)
    Store.create(config.data_dir).close()
    return config


@pytest.mark.parametrize("lost_at", [StageStarted, Result])
def test_a_broken_pipe_ends_it_and_is_not_logged_as_a_failure(config, caplog, lost_at):
    ours, theirs = Pipe()

    def send(message):
        if isinstance(message, lost_at):
            theirs.close()
        Parent(ours).send(message)

    runner = Runner(config, send)
    with pytest.raises(ParentGone):
        carry_out(runner, RunOrder(MONDAY))
    runner.close()
    assert "failed" not in caplog.text


def test_a_connection_error_of_a_stage_is_that_stages_failure(config):
    class Failing(Stage):
        name = "failing"

        def run(self, context):
            raise ConnectionResetError("not the pipe")

    sent = []
    assert carry_out(Runner(config, sent.append, (Failing,)), RunOrder(MONDAY)).error is None
    assert [it.error for it in sent if isinstance(it, StageEnded)] == [None, "ConnectionResetError: not the pipe"]
