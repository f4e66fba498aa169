"""`farpoint demo` as a process."""

import json
import subprocess
import sys
import threading
from contextlib import contextmanager
from types import SimpleNamespace

import httpx

from tests.support.served import Served


@contextmanager
def demo(*options, folder=None):
    """Yields it as served, with its token, its announcement and its live lines too."""
    command = [sys.executable, "-m", "service", "demo", "--listen", "127.0.0.1:0", "--json", *map(str, options)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=folder) as process:
        try:
            announced, lines = json.loads(process.stdout.readline()), []
            threading.Thread(target=lambda: lines.extend(map(json.loads, process.stdout)), daemon=True).start()
            options = {"base_url": f"{announced['url']}/api/v1", "timeout": 90, "trust_env": False}
            headers = {"Authorization": f"Bearer {announced['token']}"}
            with httpx.Client(**options) as viewer, httpx.Client(headers=headers, **options) as operator:
                yield Served(
                    SimpleNamespace(**announced, lines=lines, process=process), announced["url"], viewer, operator
                )
        finally:
            process.terminate()
            process.wait(60)


def set_mishap(api, name, is_on=True):
    assert api.viewer.put(f"/demo/{name}", json={"on": is_on}).is_success
