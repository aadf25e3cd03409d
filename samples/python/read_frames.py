#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0 OR MIT
"""Reads what is published in a partition, until it is killed. Each block's tag is its length."""

import argparse
import sys

import rtpart


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name")
    parser.add_argument("depth", type=int)
    arguments = parser.parse_args()

    with rtpart.Reader.open(arguments.name, arguments.depth) as reader:
        while True:
            with reader.get() as frame:
                checksum = sum(memoryview(frame)[: frame.tag : 64])
            print(f"{frame.tag} bytes, checksum {checksum}, {reader.missed} missed", flush=True)


if __name__ == "__main__":
    try:
        main()
    except rtpart.Error as error:
        sys.exit(f"read_frames: {error}")
