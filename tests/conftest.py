import os

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def _fail_if_skipped_in_ci(report):
    if report.skipped and os.environ.get("CI") == "true" and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"Nothing may be skipped in CI: {report.longrepr[-1]}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_if_skipped_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_if_skipped_in_ci((yield))


def _site_fixture(name, kinds):
    @pytest.fixture(name=name, params=kinds)
    def fixture(request, tmp_path):
        from tests.support.databases import site_of

        with site_of(request.param, tmp_path) as site:
            yield site

    return fixture


_any_site = _site_fixture("site", ["sqlite", "postgresql", "mariadb"])
_server_site = _site_fixture("server", ["postgresql", "mariadb"])
_sqlite_site = _site_fixture("sqlite", ["sqlite"])
_postgresql_site = _site_fixture("postgresql", ["postgresql"])
