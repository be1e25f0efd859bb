"""A gated fit as the rows grow: in memory beside bam's plain GAM, then from Parquet on Dask."""

import tempfile
from itertools import pairwise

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

FORMULA = f"y ~ {SMOOTHS} | rff(x0, x1)"
PARTITIONS, PARTITION_ROWS = 50, 1_000_000


def in_memory(rows: int) -> dict:
    data = simulated(rows, regimes=True)
    warm_up()
    _, seconds, megabytes = measured(mgam, FORMULA, data, regimes=8)
    return {"rows": rows, "seconds": seconds, "MB beyond the data": megabytes}


def on_dask() -> dict:
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    options = {
        "threads_per_worker": 1,
        "memory_limit": "2GB",
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with tempfile.TemporaryDirectory() as folder:
        for part in range(PARTITIONS):
            data = simulated(PARTITION_ROWS, part, regimes=True).astype("float32")
            data.to_parquet(f"{folder}/{part}.parquet", use_dictionary=False, compression=None)
        with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
            fit, seconds = timed(mgam, FORMULA, dd.read_parquet(folder), regimes=8)
            peak = max(client.run(resident_mb, "VmHWM").values())
    return {
        "rows": fit.nobs,
        "seconds": seconds,
        "peak worker MB": peak,
        "cap": verdict(peak, 2e9 / 2**20),
    }


def main() -> None:
    table = [in_own_process(in_memory, rows) for rows in (100_000, 1_000_000, 10_000_000)]
    for fewer, more in pairwise(table):
        more["growth"] = more["seconds"] / fewer["seconds"]
        more["at most 11"] = verdict(more["growth"], 11)
    show("In memory", table)
    bam, million = bam_seconds(simulated(1_000_000, regimes=True), "y", "gaussian"), table[1]
    ratio = million["seconds"] / bam
    row = {"bam seconds": bam, "ratio": ratio, "time": verdict(ratio, 2)}
    show("1,000,000 rows", [row | {"memory": verdict(million["MB beyond the data"], 1000)}])
    show("Parquet, two workers", [on_dask()])


if __name__ == "__main__":
    main()
