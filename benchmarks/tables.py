"""Time and peak memory for reading a million rows into numbers, each reader in a process of its own.

sharpbound is told nothing, and goes on to add up each product's demand by day. pandas is told the format, and only
reads. Imports are not timed, and each time is the best of three.
"""

import argparse
import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

FORMS = {
    "wide": {},
    "wide, decimal commas": {"sep": ";", "decimal": ","},
    "long": {},
    "till, timestamps": {},
    "till, quoted, day first": {},
}


def write(path, form, rows):
    import pandas

    rng = np.random.default_rng(0)
    days = np.datetime64("2000-01-01") + np.arange(rows) // 100
    if form.startswith("wide"):
        columns = {"date": days, **{f"item {k}": rng.gamma(9, 4, rows).round(2) for k in range(5)}}
    elif form == "long":
        columns = {"date": days, "product": [f"item {k % 100}" for k in range(rows)], "quantity": rng.poisson(30, rows)}
    else:
        items = rng.integers(500, size=rows)
        moments = np.datetime64("2020-01-01T00:00:00") + np.sort(rng.integers(10**8, size=rows))
        columns = {"receipt": 10**6 + np.arange(rows) // 3, "date": moments}
        columns["product"] = [f"item {k}{', large' * ('quoted' in form)}" for k in items]
        columns |= {"quantity": rng.geometric(0.5, rows), "price": (1 + items / 7).round(2)}
    dates = {"date_format": "%d/%m/%Y %H:%M"} if "day first" in form else {}
    pandas.DataFrame(columns).to_csv(path, index=False, **FORMS[form], **dates)


def read(reader, path, form):
    """Seconds, the growth of the peak memory in MB, and the sum of all quantities."""
    import pandas
    import pyarrow.csv  # noqa: F401

    import sharpbound.data.arrow  # noqa: F401
    from sharpbound.data.sales.history import demand_history
    from sharpbound.data.sales.survey import Choices
    from sharpbound.samples import read_table

    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
    if reader == "sharpbound":
        choices = Choices(layout="wide" if form.startswith("wide") else None)  # a hundred rows have each date
        total = sum(series.values.sum() for series in demand_history(read_table(path), choices, False, []).series)
    else:
        total = pandas.read_csv(path, **FORMS[form]).filter(regex="item|quantity").to_numpy().sum()
    return time.perf_counter() - start, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024, total


def apart(function, *args):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    rows, repeats = (100_000, 1) if parser.parse_args().quick else (1_000_000, 3)
    print(f"| {rows:,} rows | file | sharpbound | its memory | pandas, told the format | its memory | ratio |")
    print("|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for form in FORMS:
            apart(write, path, form, rows)
            runs = [[apart(read, reader, path, form) for reader in ("sharpbound", "pandas")] for _ in range(repeats)]
            ours, theirs = map(min, zip(*runs))
            assert np.isclose(ours[2], theirs[2], rtol=1e-10)
            cells = " | ".join(f"{seconds:.2f} s | {memory:.0f} MB" for seconds, memory, _ in (ours, theirs))
            print(
                f"| {form} | {path.stat().st_size / 2**20:.0f} MB | {cells} | {ours[0] / theirs[0]:.1f} |", flush=True
            )


if __name__ == "__main__":
    main()
