import subprocess
import sys

import psutil
import pytest

from tests.support.designs import SIZES, lowest_pressures
from tests.support.line_station import line_station
from tests.support.served import served
from tests.support.waiting import wait_until

JOBS = "/design/jobs"
REQUEST = {"min_pressure": "30 m", "sizes": SIZES, "fixed": ["trunk"]}
# Twenty cases and a hundred sizes: far longer than the moment that a test needs it to run for.
LONG = {
    "min_pressure": "30 m",
    "parallel": ["*"],
    "sizes": [{"diameter": f"{20 + 2 * n} mm", "price_per_m": 20 + n**1.5} for n in range(100)],
    "cases": {f"case {n}": {"demand_factor": 1 + n / 20} for n in range(20)},
}


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with served(line_station(tmp_path_factory.mktemp("station"))) as running:
        wait_until(lambda: running.station.worker.stages)
        yield running


@pytest.fixture(autouse=True)
def no_job_lingers():
    wait_until(lambda: not job_processes())


def job_processes():
    def is_job(process):
        try:
            return "service.design.child" in process.cmdline()
        except psutil.Error:
            return False

    return [process for process in psutil.Process().children() if is_job(process)]


def finished(api, request):
    started = api.operator.post(JOBS, json=request)
    assert started.status_code == 202, started.text
    path = f"{JOBS}/{started.json()['id']}"
    wait_until(lambda: api.get(path)["state"] != "running", seconds=280)  # it gets only the time that nobody else wants
    return path, api.get(path)


@pytest.mark.slow
def test_a_job_sizes_the_live_model(api):
    path, job = finished(api, REQUEST)
    assert (job["state"], job["progress"], job["actor"]) == ("done", 1, "operator")
    assert job["cost"] == api.get(f"{path}/result")["cost"] == pytest.approx(2 * 1000 * 55)
    assert lowest_pressures(api.viewer.get(f"{path}/network").text)["far"] >= 30
    assert "110,000" in api.viewer.get(f"{path}/report").text
    assert api.viewer.get(f"{path}/network", params={"utility": "nobody"}).status_code == 404
    assert api.operator.post(f"{path}/cancel").json()["state"] == "done"


@pytest.mark.slow
def test_an_infeasible_job_names_the_nodes(api):
    path, job = finished(api, REQUEST | {"min_pressure": "42 m"})
    assert (job["state"], job["cost"]) == ("failed", None)
    assert "cannot be served: far" in job["error"]
    assert api.viewer.get(f"{path}/result").status_code == 404


def test_one_job_runs_at_a_time_at_the_lowest_priority_until_it_is_cancelled(api):
    number = api.operator.post(JOBS, json=LONG).json()["id"]
    (process,) = wait_until(job_processes)
    wait_until(lambda: process.nice() == 19)
    assert api.operator.post(JOBS, json=REQUEST).json()["error"]["code"] == "job_running"
    assert api.viewer.post(f"{JOBS}/{number}/cancel").status_code == 403
    assert api.operator.post(f"{JOBS}/{number}/cancel").json()["state"] == "cancelled"
    wait_until(lambda: not process.is_running())
    assert api.get(JOBS)[0]["state"] == "cancelled"
    assert [change["kind"] for change in api.get("/audit")["items"][:2]] == ["design_cancelled", "design_started"]


def test_a_job_whose_process_dies_fails(api):
    number = api.operator.post(JOBS, json=LONG).json()["id"]
    wait_until(job_processes)[0].kill()
    assert "died" in api.wait_for(f"{JOBS}/{number}", lambda job: job["state"] == "failed")["error"]


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"catalog": "prices.csv"}, "catalog"),
        ({"time_limit": "2 h"}, "time_limit"),
        ({"min_pressure": "30"}, "min_pressure"),
    ],
)
def test_a_bad_request_is_refused_at_once(api, change, field):
    response = api.operator.post(JOBS, json=REQUEST | change)
    assert (response.status_code, response.json()["error"]["field"]) == (422, field)


def test_only_an_operator_starts_a_job(api):
    assert api.viewer.post(JOBS, json=REQUEST).status_code == 403


def test_a_job_ends_with_the_service(tmp_path):
    with served(line_station(tmp_path)) as api:
        wait_until(lambda: api.station.worker.stages)
        api.operator.post(JOBS, json=LONG)
        (process,) = wait_until(job_processes)
    wait_until(lambda: not process.is_running())


def test_the_routes_leave_scipy_out_of_the_control_process():
    check = "import sys, service.api.routes.design; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0
