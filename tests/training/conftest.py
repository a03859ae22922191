import pytest

from pp_core._engine import tuning
from pp_core._tape import epochs, player, reversal


@pytest.fixture(params=["one_block", "tiny_blocks"])
def any_blocks(request, monkeypatch):
    """Makes a small sum split, swell, overflow its tape and lose checkpoints, as large ones do."""
    if request.param == "tiny_blocks":
        monkeypatch.setattr(tuning, "BLOCK_TERMS", 16)
        monkeypatch.setattr(tuning, "BLOCK_CAPACITY", 256)
        monkeypatch.setattr(tuning, "WORK_PER_CALL", 2000)
        monkeypatch.setattr(epochs, "TAPE_EDGES", 100)
        monkeypatch.setattr(epochs, "_TERMS_PER_WORKER", 40)
        monkeypatch.setattr(reversal, "CHECKPOINT_BYTES", 0)
        monkeypatch.setattr(reversal, "CHECKPOINT_SUMS", 3)
        monkeypatch.setattr(player, "_EDGES_PER_THREAD", 50)
