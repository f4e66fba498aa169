"""Pipe sizing as a background job, on the live calibrated model."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic import Field

from service.api.access import Operator
from service.api.backend import Api
from service.api.errors import ApiError, invalid, not_found
from service.api.schema import RecordId, Reply, Timestamp
from service.design.jobs import LONGEST_SEARCH, DesignJobs, Job, JobRequest, JobResult, State
from service.design.request import DesignRequest
from service.design.summary import DesignSummary
from service.results.hydraulics import CalibratedNetwork

router = APIRouter(prefix="/design/jobs", tags=["Design"])

_SUBJECT = "design"


async def _jobs(request: Request, api: Api) -> DesignJobs:
    if not hasattr(request.app.state, "design_jobs"):
        request.app.state.design_jobs = DesignJobs(lambda: api.stopping)
    jobs: DesignJobs = request.app.state.design_jobs
    return jobs


Jobs = Annotated[DesignJobs, Depends(_jobs)]


class DesignJobReply(Reply):
    id: int = Field(examples=[1780282800])
    state: State
    progress: float = Field(examples=[0.4])
    """How much of the job is done, from 0 to 1."""
    started_at: Timestamp
    actor: str = Field(examples=["planner"])
    cost: float | None
    """The cost of the design. Null until the job is done."""
    error: str | None
    """Why the job failed. For an infeasible problem, it names the nodes that cannot be served."""

    @classmethod
    def of(cls, job: Job) -> "DesignJobReply":
        return cls.model_validate(vars(job) | {"cost": job.result.cost if job.result else None})


def _find(jobs: DesignJobs, number: int) -> Job:
    if (job := jobs.get(number)) is None:
        raise not_found("design job", number)
    return job


def _result(jobs: DesignJobs, number: int) -> JobResult:
    job = _find(jobs, number)
    if job.result is None:
        cure = job.error or ("Wait until it is done." if job.state is State.RUNNING else "Start another job.")
        raise ApiError(404, "no_result", f"The job's state is {job.state}, so it has no result.", cure=cure)
    return job.result


def _file(media_type: str) -> dict[str, Any]:
    return {"response_class": Response, "responses": {200: {"content": {media_type: {"schema": {"type": "string"}}}}}}


def _download(content: bytes, media_type: str, name: str) -> Response:
    return Response(content, media_type=media_type, headers={"Content-Disposition": f'attachment; filename="{name}"'})


@router.post("", status_code=202)
async def start_design_job(api: Api, operator: Operator, jobs: Jobs, body: DesignRequest) -> DesignJobReply:
    """Size the pipes of the calibrated model, in the background. It changes nothing in the live model."""
    if body.time_limit > LONGEST_SEARCH:
        raise invalid("time_limit", f"A job may search for {LONGEST_SEARCH:g} s at most.", "Use `farpoint design`.")
    job = jobs.start(JobRequest(await api.ask(CalibratedNetwork()), body), operator.actor, api.clock.now())
    if job is None:
        raise ApiError(409, "job_running", "Another design job is running.", cure="Wait for it, or cancel it.")
    await api.audit(operator, "design_started", f"Design job {job.id} was started.", _SUBJECT, job=job.id)
    return DesignJobReply.of(job)


@router.get("")
async def list_design_jobs(jobs: Jobs) -> list[DesignJobReply]:
    """The latest design jobs, newest first."""
    return [DesignJobReply.of(job) for job in jobs.newest_first()]


@router.get("/{job}")
async def get_design_job(jobs: Jobs, job: RecordId) -> DesignJobReply:
    """A design job's state and progress."""
    return DesignJobReply.of(_find(jobs, job))


@router.post("/{job}/cancel")
async def cancel_design_job(api: Api, operator: Operator, jobs: Jobs, job: RecordId) -> DesignJobReply:
    """Stop a design job. One that has ended stays as it is."""
    if jobs.cancel(job):
        await api.audit(operator, "design_cancelled", f"Design job {job} was cancelled.", _SUBJECT, job=job)
    return DesignJobReply.of(_find(jobs, job))


@router.get("/{job}/result", response_model=DesignSummary)
async def get_design_result(jobs: Jobs, job: RecordId) -> Response:
    """A finished job's sizes, pressures and cost shares."""
    return Response(_result(jobs, job).summary, media_type="application/json")


@router.get("/{job}/report", **_file("text/html"))
async def get_design_report(jobs: Jobs, job: RecordId) -> Response:
    """A finished job's one-page report."""
    return _download(_result(jobs, job).report, "text/html", f"design-{job}.html")


@router.get("/{job}/network", **_file("text/plain"))
async def get_design_network(
    jobs: Jobs,
    job: RecordId,
    utility: Annotated[str | None, Query(description="Give this utility's own network, and not the joint one.")] = None,
) -> Response:
    """A finished job's sized network, as an EPANET file."""
    result = _result(jobs, job)
    if utility is not None and utility not in result.stand_alone:
        raise not_found("utility", utility, result.stand_alone)
    text = result.network if utility is None else result.stand_alone[utility]
    return _download(text, "text/plain", f"design-{job}.inp")
