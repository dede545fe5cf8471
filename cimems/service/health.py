"""Whether a job is doing its work."""

from __future__ import annotations

from datetime import UTC, datetime, timedelta
from typing import Any

from cimems.persistence import Run
from cimems.service.freshness import spoken
from cimems.service.job import Job
from cimems.service.pipeline import Cycle

_GRACE = timedelta(seconds=30)  # for a slow cycle, or a restart


def health_of(job: Job, last: Run | Cycle | None, store_error: str | None = None) -> dict[str, Any]:
    """Healthy: the last estimate is usable and stored, and no two cycles in a row have been missed since."""
    if last is None:
        return {"healthy": False, "problems": ["No cycle has run yet."], "time": None, "status": None}
    problems = [store_error] if store_error else []
    if last.status not in ("ok", "partial"):
        problems.append(f"The last cycle has the status {last.status}. {last.error or ''}".strip())
    started, now = last.time + job.scada.delay, datetime.now(UTC)
    if job.schedule is not None and now > job.schedule.next_after(job.schedule.next_after(started)) + _GRACE:
        problems.append(f"The last cycle began {spoken(now - started)} ago, so the job is stuck or stopped.")
    return {"healthy": not problems, "problems": problems, "time": last.time.isoformat(), "status": last.status}
