"""Time and peak memory for reading a million rows into numbers, each reader in a process of its own."""

import argparse
import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np


def write(path, form, rows):
    rng = np.random.default_rng(0)
    days = (np.datetime64("2000-01-01") + np.arange(rows) // 100).astype(str)
    if form == "long":
        columns = {"date": days, "product": [f"item {k % 100}" for k in range(rows)]}
        columns["quantity"] = rng.poisson(30, rows)
    else:
        columns = {"date": days, **{f"item {k}": rng.gamma(9, 4, rows).round(2) for k in range(5)}}
    lines = (
        ";".join(map(str, row)) + "\n" for row in [columns, *zip(*(np.asarray(c).tolist() for c in columns.values()))]
    )
    text = "".join(lines)
    path.write_text(text.replace(".", ",") if form == "wide, decimal commas" else text.replace(";", ","))


def read(reader, path, form):
    """Seconds, the growth of the peak memory in MB, and the sum of all quantities."""
    import pandas

    from sharpbound.data.history import demand_history
    from sharpbound.samples import read_table

    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
    if reader == "sharpbound":
        total = sum(series.values.sum() for series in demand_history(read_table(path), None, False, []))
    else:
        frame = pandas.read_csv(path, **({"sep": ";", "decimal": ","} if "commas" in form else {}))
        total = frame.select_dtypes("number").to_numpy().sum()
    return time.perf_counter() - start, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024, total


def apart(function, *args):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    most = 100_000 if parser.parse_args().quick else 1_000_000
    print("| table | rows | file | sharpbound | its memory | pandas, told the format | its memory |")
    print("|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for form, rows in (("wide", most // 4), ("wide", most), ("wide, decimal commas", most), ("long", most)):
            apart(write, path, form, rows)
            ours, theirs = (apart(read, reader, path, form) for reader in ("sharpbound", "pandas"))
            assert np.isclose(ours[2], theirs[2], rtol=1e-10)
            cells = " | ".join(f"{seconds:.2f} s | {memory:.0f} MB" for seconds, memory, _ in (ours, theirs))
            print(f"| {form} | {rows:,} | {path.stat().st_size / 2**20:.0f} MB | {cells} |", flush=True)


if __name__ == "__main__":
    main()
