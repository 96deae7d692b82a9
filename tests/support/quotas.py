"""Produce quotas on a broker. librdkafka has no call for them, so this builds the request."""

import socket
import struct

_ALTER_CLIENT_QUOTAS = 49


def limit_produce_rate(cluster, client_id, bytes_per_second):
    """All clients with this `client.id` then share that rate, on each broker."""
    header = struct.pack(">hhi", _ALTER_CLIENT_QUOTAS, 0, 1) + _string("tests")
    entity = _count(1) + _string("client-id") + _string(client_id)
    change = _count(1) + _string("producer_byte_rate") + struct.pack(">d?", bytes_per_second, False)
    validate_only = struct.pack(">?", False)
    request = header + _count(1) + entity + change + validate_only
    host, port = cluster.bootstrap_servers.split(",")[0].split(":")
    with socket.create_connection((host, int(port)), timeout=60) as connection:
        connection.sendall(_count(len(request)) + request)
        with connection.makefile("rb") as stream:
            (length,) = struct.unpack(">i", stream.read(4))
            answer = stream.read(length)
    # The correlation id, the throttle time and the number of entries come first.
    (error,) = struct.unpack_from(">h", answer, 12)
    assert error == 0, answer


def _count(number):
    return struct.pack(">i", number)


def _string(text):
    return struct.pack(">h", len(text)) + text.encode()
