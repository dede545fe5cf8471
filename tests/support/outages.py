"""Contingency analysis the slow way: a whole power flow for each outage."""

import pytest

from cimems.core import PowerFlow, WhatIf


def new_violations(base, result):
    """Each violation's value by kind and place, without those that the base case has and that grew by under 1%."""
    nodes = dict(zip(base.columns("buses")["id"], base.columns("buses")["nodes"], strict=True))
    before = {
        (row["kind"], at): row["percent"]
        for row in base.records("violations")
        for at in nodes.get(row["at"], [row["at"]])
    }
    return {
        key: row["value"]
        for row in result.records("violations")
        if (key := (row["kind"], row["at"])) not in before
        or abs(row["percent"] - 100) > abs(before[key] - 100) + 1.0001
    }


def assert_equals_solving_each(network, analysis, rows=slice(None), **options):
    """Returns the largest relative difference of a violation's value."""
    study, worst = PowerFlow(network, **options), 0.0
    base, violations = study.execute(), analysis.columns("violations")
    for row in analysis.records("contingencies", rows):
        result = study.execute(what_if=WhatIf(open=row["equipment"]))
        assert result.is_usable == (row["outcome"] != "no-solution"), row
        if not result.is_usable:
            continue
        reported = analysis.records("violations", violations["contingency"] == row["id"])
        found, expected = {(each["kind"], each["at"]): each["value"] for each in reported}, new_violations(base, result)
        assert found == pytest.approx(expected, rel=1e-6), row
        worst = max([worst, *(abs(found[key] / expected[key] - 1) for key in found)])
        before, after = base.columns("devices"), result.columns("devices")
        is_lost = (before["p_mw"] > 0) & ~(abs(after["p_mw"]) > 0) & ~base.point.devices.is_generator
        assert row["lost_load_mw"] == pytest.approx(before["p_mw"][is_lost].sum()), row
    return worst
