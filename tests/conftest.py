import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does

from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")
