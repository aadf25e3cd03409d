# SPDX-License-Identifier: GPL-2.0
"""Times a get and a return beside Python's cheapest view, and prints figures for `bench-report`.

Usage: pair.py ROUNDS
"""

import statistics
import sys
import timeit

import rtpart

TURNS = 20_000
STATEMENTS = {
    ("rtpart DIRECT", "release()"): "pool.get().release()",
    ("rtpart DIRECT", "with"): "with pool.get(): pass",
    ("memoryview of a bytearray", "release()"): "memoryview(data).release()",
    ("memoryview of a bytearray", "with"): "with memoryview(data): pass",
}


def main() -> None:
    rtpart.set_backend("process")
    pool = rtpart.Partition.create("bench", blocks=4096, block_size=256, direct=True)
    names = {"pool": pool, "data": bytearray(256)}
    # All play in each round, so that a disturbance falls on them alike.
    rounds = [
        [timeit.timeit(it, number=TURNS, globals=names) for it in STATEMENTS.values()]
        for _ in range(int(sys.argv[1]))
    ]
    for (row, column), seconds in zip(STATEMENTS, zip(*rounds)):
        print(f"python\t{row}\t{column}\t{statistics.median(seconds) / TURNS * 1e9:.1f}")


if __name__ == "__main__":
    main()
