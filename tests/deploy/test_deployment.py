import shutil
import ssl
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest
import yaml

from tests.support.waiting import free_port

ROOT = Path(__file__).parents[2]


def run(tool, *arguments):
    if not (found := shutil.which(tool, path=Path(sys.executable).parent) or shutil.which(tool)):
        pytest.skip(f"needs {tool}")
    return subprocess.run([found, *map(str, arguments)], capture_output=True, text=True, check=False)


def test_hadolint_finds_nothing():
    result = run("hadolint", "--failure-threshold", "style", ROOT / "Dockerfile")
    assert (result.returncode, result.stdout) == (0, "")


def test_the_build_context_holds_all_that_is_copied():
    allowed = {line[1:] for line in (ROOT / ".dockerignore").read_text().splitlines() if line.startswith("!")}
    copies = [line.split() for line in (ROOT / "Dockerfile").read_text().splitlines() if line.startswith("COPY")]
    assert {source for words in copies if "--from" not in words[1] for source in words[1:-1]} == allowed
    assert all((ROOT / source).exists() for source in allowed)


@pytest.fixture
def unit(tmp_path):
    """With a program that exists here, which `verify` insists on."""
    text = (ROOT / "deploy/farpoint.service").read_text().replace("/opt/farpoint/bin/farpoint", sys.executable)
    (path := tmp_path / "farpoint.service").write_text(text)
    return path


def test_systemd_understands_every_line(unit):
    def complaints():  # it exits with 0 on a misspelt key
        return [
            line for line in run("systemd-analyze", "verify", unit).stderr.splitlines() if "farpoint.service" in line
        ]

    assert complaints() == []
    unit.write_text(unit.read_text().replace("WatchdogSec", "WatchdogSecs"))
    assert complaints()


def test_the_unit_is_confined(unit):
    result = run("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)
    assert result.returncode == 0, result.stdout + result.stderr


def test_compose_confines_both_services():
    services = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())["services"]
    assert set(services) == {"farpoint", "prometheus"}
    assert all(each["read_only"] and each["cap_drop"] == ["ALL"] for each in services.values())


def check_health(tmp_path, listen, more=""):
    (path := tmp_path / "station.toml").write_text(f'[http]\nlisten = "{listen}"\n{more}', "utf-16")
    return run("python", ROOT / "deploy/healthcheck.py", path)


@pytest.mark.parametrize(("answer", "tls", "status"), [(200, False, 0), (503, False, 1), (200, True, 0)])
def test_the_health_check_follows_the_configuration(tmp_path, answer, tls, status):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(answer if self.path == "/healthz" else 404)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            key = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", tmp_path / "key.pem")
            run("openssl", "req", "-x509", *key, "-subj", "/CN=station", "-out", tmp_path / "tls.pem")
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(tmp_path / "tls.pem", tmp_path / "key.pem")
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.handle_request, daemon=True).start()
        result = check_health(tmp_path, f"127.0.0.1:{server.server_port}", 'certificate = "tls.pem"' * tls)
    assert result.returncode == status, result.stderr


def test_the_health_check_fails_when_nothing_listens(tmp_path):
    result = check_health(tmp_path, f"127.0.0.1:{free_port()}")
    assert (result.returncode, result.stderr.partition(":")[0]) == (1, "No answer from /healthz")
