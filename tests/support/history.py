"""A short history of the demo grid with all that could make one run depend on another, and its stored runs."""

from datetime import UTC, datetime, timedelta

import numpy as np

from cimems.service import replay
from tests.support.jobs import Plant, tags_of

START, STEP, COUNT = datetime(2025, 3, 1, tzinfo=UTC), timedelta(minutes=1), 14
END = START + (COUNT - 1) * STEP
BREAKER = "Birch 132 kV to Fir breaker"
OPENS_AT, IS_UNKNOWN_FROM, CLOSES_AT, IS_BLIND_AT = 2, 4, 10, 12


def plant_with_history(site, folder, **tables):
    plant = Plant(site, folder, schedule={"every": "1m"}, **tables)
    scan, chance = plant.scan, np.random.default_rng(0)
    [breaker] = np.flatnonzero((scan.at == BREAKER) & (scan.kinds == "status"))
    analog = ~np.isin(scan.kinds, ("status", "tap"))
    for number in range(COUNT):
        values = scan.values + 0.3 * analog * np.nan_to_num(scan.sigmas) * chance.standard_normal(len(scan))
        if OPENS_AT <= number < CLOSES_AT:
            values[breaker] = 0 if number < IS_UNKNOWN_FROM else np.nan
        if number == IS_BLIND_AT:
            values[analog] = np.nan
        plant.write(dict(zip(tags_of(scan), values.tolist(), strict=True)), START + number * STEP)
    return plant


def replaying(plant, name, **options):
    """Under a job name of its own, so that several replays can share a store."""
    return replay(plant.job.model_copy(update={"name": name}), START, END, **options)


def stored(plant, name):
    """All that the store has of each run, in the order of storing."""
    store = plant.store

    def contents(run):
        scan, results = store.scan(run.id), {key: store.result(run.id, key).to_dict() for key in run.results}
        readings = scan.values.tobytes(), scan.sigmas.tobytes(), scan.qualities.tolist(), scan.ids.tolist()
        return run.time, run.status, run.error, run.newest_sample, run.figures, readings, results

    return [contents(run) for run in sorted(store.runs(name), key=lambda run: run.id)]
