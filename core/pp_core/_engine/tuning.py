"""Sizes that decide the engine's speed. None of them changes a result."""

BLOCK_TERMS = 1536  # What a block should hold, so that its work stays in a core's own cache.
BLOCK_CAPACITY = 32_768  # What it may grow to. Rows are numbered in 16 bits.
SMALL_SUM_TERMS = 6000  # Up to this, the whole sum is one block and is never shuffled.
MAX_BUCKETS = 8192  # More open chunks than this thrash the cache, so larger sums split twice.
EPOCH_STEPS = 4096  # With the next, bounds how long a kernel runs before it can be stopped.
WORK_PER_CALL = 100_000_000  # Terms times steps.
TERMS_PER_WORKER = 4000  # For fewer, waking a thread takes longer than the work.
