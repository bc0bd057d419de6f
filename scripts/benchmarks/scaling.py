"""How time and memory grow with replicates and with sample size, on one core."""

import functools
from pathlib import Path

import fwsim
from benchmarks._timing import best_seconds, run_config


def main(scratch: Path) -> None:
    def cost(replicates: int, sample_size: int) -> tuple[float, float]:
        settings = {"response": "typeI", "steps": 1500, "sample_size": sample_size}
        config = {"model": "foodweb", "replicates": replicates, "simulate": settings}
        measured = run_config(scratch, f"{replicates}x{sample_size}", config)
        return measured.seconds, measured.megabytes

    run_config(scratch, "compile", {"model": "foodweb", "replicates": 1})
    start_up = cost(1, 50)[0]
    print(f"start-up, taken off the times below: {start_up:.1f} s")
    for sizes in ([(10_000, 50), (100_000, 50)], [(4000, 100), (4000, 1000)]):
        (small, small_memory), (large, large_memory) = (cost(*size) for size in sizes)
        growth = (large - start_up) / (small - start_up)
        print(
            f"(replicates, sample size) from {sizes[0]} to {sizes[1]}: time ×{growth:.1f}, "
            f"memory {small_memory:.0f} to {large_memory:.0f} MB"
        )

    times = []
    for rows in (100, 1000):
        settings = {"response": "typeI", "steps": 1500, "sample_size": rows}
        table = fwsim.simulate({"model": "foodweb", "replicates": 5, "simulate": settings})
        tables = [table.slice(i * rows, rows) for i in range(5)]
        times.append(sum(best_seconds(functools.partial(fwsim.fit, "foodweb", each), 1) for each in tables) / 5)
    print(f"fit with profile intervals: {times[0]:.2f} s at 100 rows, ×{times[1] / times[0]:.1f} at 1,000")
