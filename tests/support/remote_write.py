"""Sends native histograms to Prometheus, which no text format can hold."""

import struct
from urllib.request import Request

import snappy

from tests.support.monitoring import fetch


def _varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def _field(number, value):
    """One field of a Protocol Buffers message."""
    if isinstance(value, int):
        return _varint(number << 3) + _varint(value)
    if isinstance(value, float):
        return _varint(number << 3 | 1) + struct.pack("<d", value)
    return _varint(number << 3 | 2) + _varint(len(value)) + value


def write_histograms(url, labels, samples):
    """`samples` are (count, sum, Unix seconds). All observations are in the zero bucket."""
    pairs = (_field(1, k.encode()) + _field(2, v.encode()) for k, v in sorted(labels.items()))
    histograms = (
        _field(1, count) + _field(3, float(total)) + _field(6, count) + _field(15, at * 1000)
        for count, total, at in samples
    )
    series = b"".join([*(_field(1, p) for p in pairs), *(_field(4, h) for h in histograms)])
    headers = {"Content-Type": "application/x-protobuf", "Content-Encoding": "snappy"}
    fetch(Request(f"{url}/api/v1/write", snappy.compress(_field(1, series)), headers))
