"""Fits as the rows grow: in memory, beside bam's plain GAM, and from Parquet on Dask.

`scale.py 10` goes up to ten million rows. The default of four takes about four minutes.
"""

import sys
import tempfile
from itertools import pairwise

import pandas as pd
from common import (
    SMOOTHS,
    bam_seconds,
    in_own_process,
    measured,
    resident_mb,
    show,
    simulated,
    timed,
    verdict,
    warm_up,
)

from mgamstat import mgam

MODELS = {
    "gated": {"formula": f"y ~ {SMOOTHS} | rff(x0, x1)", "regimes": 8},
    "plain": {"formula": f"y ~ {SMOOTHS}"},
}
FEWEST, MILLION, PARTITION_ROWS = 100_000, 1_000_000, 500_000
SLACK = 1.1  # growth counts as linear up to this much more time for each row
DASK_COST = 1.5  # the most that a row may cost on Dask, as a multiple of its cost in memory


def parts(rows: int) -> list:
    """The same rows for memory and for Dask."""
    size = min(rows, PARTITION_ROWS)
    return [simulated(size, seed, regimes=True) for seed in range(rows // size)]


def in_memory(rows: int) -> list[dict]:
    data, table = pd.concat(parts(rows), ignore_index=True), []
    warm_up()
    for name, model in MODELS.items():
        _, seconds, megabytes = measured(mgam, data=data, **model)
        table.append({"model": name, "rows": rows, "seconds": seconds, "MB beyond data": megabytes})
    return table


def on_dask(rows: int) -> list[dict]:
    import dask.dataframe as dd
    from distributed import Client, LocalCluster, wait

    options = {
        "threads_per_worker": 1,
        "memory_limit": "2GB",
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    table = []
    with tempfile.TemporaryDirectory() as folder:
        for number, part in enumerate(parts(rows)):
            part.to_parquet(f"{folder}/{number}.parquet", use_dictionary=False, compression=None)
        with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
            warm_up()
            frame = dd.read_parquet(folder)
            mgam("y ~ s(x0)", frame.partitions[:2])  # the workers' own imports
            for source in ("Parquet", "persisted"):
                if source == "persisted":
                    wait(frame := frame.persist())
                for name in MODELS if source == "Parquet" else ["plain"]:
                    seconds = timed(mgam, data=frame, **MODELS[name])[1]
                    peak = max(client.run(resident_mb, "VmHWM").values())
                    row = {"model": name, "from": source, "seconds": seconds}
                    table.append(row | {"peak worker MB": peak})
    return table


def main(most_rows: int) -> None:
    sizes = [FEWEST, MILLION, most_rows]
    runs = [row for rows in sizes for row in in_own_process(in_memory, rows)]
    memory = {(row["model"], row["rows"]): row for row in runs}
    for name in MODELS:
        for fewer, more in pairwise(sizes):
            growth = memory[name, more]["seconds"] / memory[name, fewer]["seconds"]
            memory[name, more] |= {
                "growth": growth,
                "linear": verdict(growth, SLACK * more / fewer),
            }
    show("In memory", sorted(runs, key=lambda row: row["model"]))

    bam = bam_seconds(simulated(MILLION, regimes=True), "y", "gaussian")
    million = memory["gated", MILLION]
    ratio = million["seconds"] / bam
    row = {"bam seconds": bam, "ratio": ratio, "time": verdict(ratio, 2)}
    show("1,000,000 rows, gated", [row | {"memory": verdict(million["MB beyond data"], 1000)}])

    table = on_dask(most_rows)
    for row in table:
        # The work on the sample is the same in both, and is no cost of a row.
        fixed, local = (memory[row["model"], rows]["seconds"] for rows in (FEWEST, most_rows))
        row["in memory"], row["cost of a row"] = local, (row["seconds"] - fixed) / (local - fixed)
        row["time"] = verdict(row["cost of a row"], DASK_COST)
    show(f"{most_rows:,} rows on two Dask workers", table)


if __name__ == "__main__":
    main(MILLION * max(2, int(sys.argv[1]) if sys.argv[1:] else 4))
