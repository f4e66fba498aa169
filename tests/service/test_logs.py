import json
import subprocess
import sys

PROGRAM = """
import logging
from service.logs import logging_to_stderr
with logging_to_stderr():
    log = logging.getLogger("service.test")
    for number in range({count}):
        log.warning("配水 %s\\nline", number, extra={{"event": "tried", "subject": "east"}})
    logging.getLogger("asyncua.client").error("a library's detail")
print("done")
"""


def test_away_from_a_terminal_each_entry_is_one_json_line():
    result = subprocess.run([sys.executable, "-c", PROGRAM.format(count=1)], capture_output=True, check=True)
    (entry,) = map(json.loads, result.stderr.splitlines())
    assert entry.pop("time").endswith("+00:00")
    assert entry == {
        "level": "warning",
        "logger": "service.test",
        "message": "配水 0\nline",
        "event": "tried",
        "subject": "east",
    }


def test_a_pipe_that_nobody_reads_holds_up_neither_logging_nor_exit():
    command = [sys.executable, "-c", PROGRAM.format(count=5000)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.wait(60) == 0
        assert process.stdout.read() == b"done\n"
