"""Jobs for worker processes. These import this module, so it loads nothing heavy."""

import itertools
import os
import struct
from multiprocessing.connection import Connection


def blocks_held():
    from tnep_pp.solve.workers import pool

    return {i: id(subproblem) for _, held in pool._KEPT.values() for i, subproblem in held.items()}


def die_in_answer(number=1):
    """This process ends halfway through that answer, counted from the one to this job."""
    count, send = itertools.count(1), Connection._send_bytes

    def send_half(pipe, data):
        if next(count) < number:
            return send(pipe, data)
        pipe._send(struct.pack("!i", len(data)) + bytes(data[: len(data) // 2]))
        os._exit(1)

    Connection._send_bytes = send_half
