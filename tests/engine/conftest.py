import pytest

from pp_core._engine import tuning


@pytest.fixture
def tiny_blocks(monkeypatch):
    """Makes a sum of a hundred terms shuffle, split and swell as one of millions does."""
    monkeypatch.setattr(tuning, "BLOCK_TERMS", 8)
    monkeypatch.setattr(tuning, "BLOCK_CAPACITY", 256)
    monkeypatch.setattr(tuning, "SMALL_SUM_TERMS", 16)
    monkeypatch.setattr(tuning, "MAX_BUCKETS", 16)
    monkeypatch.setattr(tuning, "EPOCH_STEPS", 7)
    monkeypatch.setattr(tuning, "WORK_PER_CALL", 500)


@pytest.fixture(params=["one_block", "tiny_blocks"])
def any_blocks(request):
    if request.param == "tiny_blocks":
        request.getfixturevalue("tiny_blocks")
