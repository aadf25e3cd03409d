#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0 OR MIT
"""Reads frames from a camera, or any other file, straight into blocks, and publishes them."""

import argparse
import sys

import rtpart


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name")
    parser.add_argument("source")
    parser.add_argument("count", type=int)
    arguments = parser.parse_args()

    frames = rtpart.Partition.open(arguments.name)
    with open(arguments.source, "rb", buffering=0) as source:
        for _ in range(arguments.count):
            with frames.get_wait() as frame:
                length = source.readinto(frame)
                if not length:
                    break
                frame.publish(length)


if __name__ == "__main__":
    try:
        main()
    except (rtpart.Error, OSError) as error:
        sys.exit(f"publish_frames: {error}")
