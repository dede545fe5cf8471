"""Which meters are rejected again and again, frozen, or biased."""

from __future__ import annotations

from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from cimems.core import Result
from cimems.persistence import Run, Store

_LEAST_REJECTIONS = 3
_LEAST_REJECTED_SHARE = 0.1
_LEAST_RUNS = 10  # to call a meter frozen or biased
_FROZEN_SWING = 2.0  # in sigmas; noise alone moves an estimate by less than one
_LEAST_BIAS = 1.0  # in standard deviations of the residual
_FALSE_ALARM = 0.01
_COLUMNS = ("id", "name", "kind", "unit", "finding", "runs", "affected_runs", "mean_error", "detail")


def meter_health(store: Store, runs: Sequence[Run]) -> Result:
    """The table `meters`, with one finding for each doubtful meter. Only runs on fresh samples count."""
    record: _Record | None = None
    seen: set[Any] = set()
    newest_first = sorted(runs, key=lambda run: (run.time, run.id), reverse=True)
    for _, table in store.tables([run for run in newest_first if run.status != "failed"], "measurements"):
        # The same samples estimated twice are no further evidence.
        if (samples := hash(table["value"].tobytes())) not in seen:
            seen.add(samples)
            record = record or _Record(table)
            record.add(table)
    findings = record.findings() if record else []
    columns = {name: [finding[name] for finding in findings] for name in _COLUMNS}
    figures = {"runs_examined": len(seen), "meters_examined": len(record.meters["id"]) if record else 0}
    return Result(figures=figures, tables={"meters": columns})


class _Record:
    """Sums for the analog meters of the newest run. Runs are added from the newest to the oldest."""

    def __init__(self, table: dict[str, np.ndarray]) -> None:
        is_analog = ~np.isin(table["kind"], ("status", "tap"))
        self.meters = {name: column[is_analog] for name, column in table.items()}
        count = len(self.meters["id"])
        self._runs, self._rejections, self._rejected_error, self._recent_rejections = np.zeros((4, count))
        self._still_runs, self._still_sum, self._still_squares, self._used_error = np.zeros((4, count))
        self._is_still, self._is_still_rejected = np.ones((2, count), dtype=bool)
        self._still_value = np.full(count, np.nan)
        self._residuals: list[np.ndarray] = []
        self._ids: list[str] = []

    def add(self, table: dict[str, np.ndarray]) -> None:
        if (ids := table["id"].tolist()) != self._ids:
            rows = {meter: row for row, meter in enumerate(ids)}
            self._ids, self._rows = ids, np.array([rows.get(meter, -1) for meter in self.meters["id"]], dtype=np.intp)
        names = ("value", "estimate", "sigma", "normalized_residual", "status")
        value, estimate, sigma, normalized, status = (table[name][self._rows] for name in names)
        is_judged = (self._rows >= 0) & (status != "ignored")
        is_used = is_judged & (status == "used")
        is_rejected = is_judged & ~is_used
        error = np.nan_to_num(value - estimate)
        self._runs += is_judged
        self._rejections += is_rejected
        self._rejected_error += error * is_rejected
        self._is_still_rejected &= ~is_used
        self._recent_rejections += self._is_still_rejected & is_rejected

        self._still_value = np.where(np.isnan(self._still_value) & is_judged, value, self._still_value)
        self._is_still &= ~is_judged | (value == self._still_value)
        counts = self._is_still & is_judged & np.isfinite(estimate)
        swing = np.where(counts, error / sigma, 0)
        self._still_runs += counts
        self._still_sum += swing
        self._still_squares += swing**2

        self._used_error += error * (is_used & np.isfinite(normalized))
        self._residuals.append(np.where(is_used, normalized, np.nan).astype(np.float32))

    def findings(self) -> list[dict[str, Any]]:
        still = np.maximum(self._still_runs, 1)
        swing = np.sqrt(np.maximum(self._still_squares / still - (self._still_sum / still) ** 2, 0))
        is_frozen = (self._still_runs >= _LEAST_RUNS) & (swing > _FROZEN_SWING)
        is_often = (self._rejections >= _LEAST_REJECTIONS) & (self._rejections >= _LEAST_REJECTED_SHARE * self._runs)
        is_rejected = (is_often | (self._recent_rejections >= _LEAST_REJECTIONS)) & ~is_frozen
        found = []
        for row in np.flatnonzero(is_frozen).tolist():
            detail = f"has read {self._still_value[row]:g} in the last {still[row]:.0f} runs while its estimate moved"
            mean_error = self._still_sum[row] / still[row] * self.meters["sigma"][row]
            found.append(self._finding(row, "frozen", still[row], mean_error, detail))
        for row in sorted(np.flatnonzero(is_rejected).tolist(), key=lambda row: -self._rejections[row]):
            count = self._rejections[row]
            detail = f"rejected in {count:.0f} of {self._runs[row]:.0f} runs"
            found.append(self._finding(row, "rejected", count, self._rejected_error[row] / count, detail))
        for row, count, bias in self._biased():
            if not (is_frozen[row] or is_rejected[row]):
                detail = f"reads {'high' if bias > 0 else 'low'}: its normalized residual averages {bias:+.1f}"
                found.append(self._finding(row, "biased", count, self._used_error[row] / count, detail))
        return found

    def _biased(self) -> list[tuple[int, int, float]]:
        """A bias in meter i shows in j's normalized residual as ρ·mean(i), where ρ is their correlation.

        So the largest mean is taken first, and what it explains of the others is taken off theirs.
        """
        residuals = np.array(self._residuals)
        counts = np.isfinite(residuals).sum(axis=0)
        means = np.nansum(residuals, axis=0) / np.maximum(counts, 1)
        limit = -NormalDist().inv_cdf(_FALSE_ALARM / (2 * max(len(means), 1)))
        rows = np.flatnonzero((counts >= _LEAST_RUNS) & (abs(means) > _LEAST_BIAS))
        noise = np.nan_to_num(residuals[:, rows] - means[rows]).astype(float)
        rest, variance = means[rows].astype(float), np.ones(len(rows))
        found = []
        while len(rows):
            scores = np.where(abs(rest) > _LEAST_BIAS, abs(rest) * np.sqrt(counts[rows] / variance), 0)
            if scores.max() <= limit:
                break
            worst = int(np.where(scores > limit, abs(rest), 0).argmax())
            found.append((int(rows[worst]), int(counts[rows[worst]]), float(means[rows[worst]])))
            energy = noise[:, worst] @ noise[:, worst]
            slopes = noise.T @ noise[:, worst] / max(energy, 1e-12)
            is_linked = abs(slopes) * np.sqrt(energy) > 2  # else it is no more than chance
            variance += is_linked * rest[worst] ** 2
            rest -= is_linked * slopes * rest[worst]
            rest[worst] = 0
        return found

    def _finding(self, row: int, finding: str, affected: float, mean_error: float, detail: str) -> dict[str, Any]:
        about = {name: self.meters[name][row] if name in self.meters else None for name in _COLUMNS[:4]}
        figures = {"runs": int(self._runs[row]), "affected_runs": int(affected), "mean_error": float(mean_error)}
        return about | figures | {"finding": finding, "detail": detail}
