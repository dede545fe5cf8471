"""A seeded Monte Carlo study of `cimems losses`: python -m benchmarks.losses_accuracy [TIMES_AS_MANY_TRIALS]

Each trial hides one theft at a random place, a tampered meter and a tap in turn. It prints Markdown tables.
"""

import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from benchmarks.losses_baseline import remove_and_sweep
from tests.support.feeders import Feeder, Tampering, Tap
from tests.support.losses import candidates, holds, search
from tests.support.shared import CASES

FEEDERS = {size: Feeder.from_matpower(CASES / f"textbook/feeder{size}/model.m") for size in (33, 69, 136)}
V_ERRORS, THEFTS_KW = (1e-5, 0.002, 0.005), (0, 10, 50, 200)
TRIALS_BY_SCANS = {1: 24, 12: 6, 48: 4}
OURS = {"Detected": "detected", "Placed": "placed", "Listed": "listed", "Accused": "accused"}
INTERVALS = {"kW held": "kw_held", "Position held": "position_held"}
PLAIN = {"Plain: detected": "plain_detected", "Placed ": "plain_placed", "Accused ": "plain_accused"}


def trial(size: int, v_error: float, scans: int, kw: int, number: int, lasting: float = 0, z_error: float = 0) -> dict:
    rng = np.random.default_rng([size, round(1e5 * v_error), scans, kw, number])
    feeder, thefts, at = FEEDERS[size], [], None
    if kw and number % 2:
        branch = int(rng.integers(1, size))
        thefts, at = [Tap(branch, rng.uniform(0.05, 0.95), float(kw), rng.uniform(0.2, 0.8))], f"branch-{branch}"
    elif kw:
        bus = int(rng.choice(np.flatnonzero(0.9 * feeder.load_kva.real >= kw))) + 1
        thefts, at = [Tampering(bus, kw / feeder.load_kva[bus - 1].real)], f"bus-{bus}"
    real = replace(feeder, z_ohm=feeder.z_ohm * (1 + z_error * rng.standard_normal(size - 1)))
    step = np.timedelta64(24 * 60 // scans, "m")
    truth = real.simulate(thefts, scans=scans, seed=rng.integers(2**32), v_error=v_error, lasting=lasting, step=step)

    found = search(truth.scans, feeder.network)
    findings = found["findings"]
    honest = [row["strength"] for row in findings if row["kind"] == "meter" and row["at"] != at]
    outcome = {"size": size, "v_error": v_error, "scans": scans, "kw": kw, "detected": bool(findings)}
    outcome |= {"accused": any(strength != "weak" for strength in honest), "suspect": found["status"] == "suspect"}
    outcome |= {
        "claims": [(row["strength"], row["at"] == at) for row in findings],
        "accused_strongly": "strong" in honest,
    }
    if kw:
        match = next((row for row in candidates(found) if row["at"] == at and row["kind"] != "reading"), None)
        outcome["placed"] = bool(findings) and findings[0]["at"] == at
        outcome["listed"] = match is not None or any(at in row["area"] for row in findings)
        if match:
            outcome["kw_held"] = holds(match["hidden_kw_interval"], truth.hidden_kw[truth.hidden_kw > 0].mean())
        if match and match["kind"] == "tap":
            outcome["position_held"] = holds(match["position_interval"], thefts[0].position)
    if scans == 1:
        plain = remove_and_sweep(feeder, truth.scans[0])
        outcome |= {"plain_detected": bool(plain), "plain_accused": plain not in (None, at) and plain.startswith("bus")}
        outcome |= {"plain_placed": plain == at} if kw else {}
    return outcome


def print_table(
    headers: list[str], label: Callable[[dict], tuple], outcomes: list[dict], columns: dict[str, str]
) -> None:
    groups: dict[tuple, list[dict]] = {}
    for outcome in outcomes:
        groups.setdefault(label(outcome), []).append(outcome)
    print("\n| " + " | ".join([*headers, "Trials", *map(str.strip, columns)]) + " |")
    print("|" + "--:|" * (len(headers) + 1 + len(columns)))
    for labels, group in groups.items():
        print(
            "| " + " | ".join(map(str, [*labels, len(group), *(_rate(group, key) for key in columns.values())])) + " |"
        )


def _rate(outcomes: list[dict], key: str) -> str:
    cells = [outcome[key] for outcome in outcomes if key in outcome]
    if not cells:
        return ""
    return f"{sum(cells)}/{len(cells)}" if key.endswith("held") else f"{np.mean(cells):.0%}"


def _percent(share: float) -> str:
    return f"{100 * share:g}%"


def model_faults(times: float) -> Iterator[dict]:
    faults = {"80% of the variance lasts": {"lasting": 0.8}, "impedances off by 3%": {"z_error": 0.03}}
    for (name, fault), v_error, kw in product(faults.items(), V_ERRORS[:2], (0, 50)):
        for number in range(round(10 * times)):
            yield trial(33, v_error, 12, kw, number, **fault) | {"fault": name}


def main(times: float) -> None:
    cells = product(TRIALS_BY_SCANS, V_ERRORS, THEFTS_KW, FEEDERS)
    outcomes = [
        trial(size, v_error, scans, kw, number)
        for scans, v_error, kw, size in cells
        for number in range(round(TRIALS_BY_SCANS[scans] * times))
    ]
    single, series = ([one for one in outcomes if (one["scans"] > 1) == is_series] for is_series in (False, True))
    print_table(
        ["Voltage σ", "kW"], lambda one: (_percent(one["v_error"]), one["kw"]), single, OURS | INTERVALS | PLAIN
    )
    print_table(
        ["Scans", "Voltage σ", "kW"],
        lambda one: (one["scans"], _percent(one["v_error"]), one["kw"]),
        series,
        OURS | INTERVALS,
    )
    thefts = sorted((one for one in outcomes if one["kw"]), key=lambda one: (one["size"], one["scans"] > 1))
    print_table(
        ["Buses", "Scans"],
        lambda one: (one["size"], "12, 48" if one["scans"] > 1 else 1),
        thefts,
        OURS | INTERVALS | PLAIN,
    )
    print()
    for strength in ("strong", "moderate", "weak"):
        claims = [is_right for one in outcomes for given, is_right in one["claims"] if given == strength]
        print(f"{strength}: {sum(claims)} of {len(claims)} findings name the right place")
    for key in ("accused", "accused_strongly", "suspect", "kw_held", "position_held"):
        print(f"{key}: {sum(one.get(key, 0) for one in outcomes)} of {sum(key in one for one in outcomes)}")
    honest = [one["detected"] for one in outcomes if not one["kw"]]
    print(f"honest trials with a finding: {sum(honest)} of {len(honest)}")
    print_table(
        ["Fault", "Voltage σ", "kW"],
        lambda one: (one["fault"], _percent(one["v_error"]), one["kw"]),
        list(model_faults(times)),
        OURS | {"Suspect": "suspect"},
    )


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 1.0)
