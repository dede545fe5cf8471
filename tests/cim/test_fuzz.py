import pytest

from cimems.core import inspect_model
from tests.support.fuzz import SAMPLES, try_once
from tests.support.rdf import GRID, changed, codes, document, loaded


@pytest.mark.parametrize("sample", SAMPLES)
def test_damaged_files_end_in_a_result_or_a_message(tmp_path, sample):
    refused = [not try_once(tmp_path, sample, seed) for seed in range(40)]
    assert any(refused)


@pytest.mark.parametrize(
    ("old", "new", "finding"),
    [
        ("endNumber>1<", "endNumber>1e25<", "bad-value"),
        ("bch>0.0001<", "bch>1e308<", "bad-value"),
        ("ratedU>21<", "ratedU>1e-320<", "missing-value"),
    ],
)
def test_numbers_beyond_arithmetic_are_findings(tmp_path, old, new, finding):
    assert finding in codes(inspect_model(loaded(tmp_path, document(changed(GRID, old, new)), strict=False)))
