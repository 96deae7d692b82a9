"""The public C interface of the librdkafka that confluent-kafka has loaded.

Making a Python object of each message, and asking it for its parts, costs more than decoding and
sketching it. So input is fetched through this interface, and compiled code reads the messages.
"""

import ctypes
from ctypes import byref, c_char_p, c_int, c_int32, c_int64, c_size_t, c_ssize_t, c_void_p
from typing import TYPE_CHECKING, Any

from confluent_kafka import cimpl
from llvmlite import ir
from numba import types
from numba.core.cgutils import raw_memcpy, voidptr_t
from numba.extending import intrinsic

CONSUMER = 1
DESTROY_WITHOUT_CLOSING = 0x8
EVENT_ERROR = 0x8
EVENT_STATS = 0x40

#: Called with the client, its sasl.oauthbearer.config and its opaque pointer.
TokenCallback = ctypes.CFUNCTYPE(None, c_void_p, c_void_p, c_void_p)

_SIGNATURES: dict[str, tuple[Any, ...]] = {  # the result, then the arguments
    "conf_destroy": (None, c_void_p),
    "conf_enable_sasl_queue": (None, c_void_p, c_int),
    "conf_new": (c_void_p,),
    "conf_set": (c_int, c_void_p, c_char_p, c_char_p, c_char_p, c_size_t),
    "conf_set_events": (None, c_void_p, c_int),
    "conf_set_oauthbearer_token_refresh_cb": (None, c_void_p, TokenCallback),
    "consume_batch_queue": (c_ssize_t, c_void_p, c_int, c_void_p, c_size_t),
    "destroy_flags": (None, c_void_p, c_int),
    "error_destroy": (None, c_void_p),
    "error_string": (c_char_p, c_void_p),
    "event_destroy": (None, c_void_p),
    "event_error": (c_int, c_void_p),
    "event_error_string": (c_char_p, c_void_p),
    "event_stats": (c_char_p, c_void_p),
    "event_type": (c_int, c_void_p),
    "header_get_all": (c_int, c_void_p, c_size_t, c_void_p, c_void_p, c_void_p),
    "incremental_assign": (c_void_p, c_void_p, c_void_p),
    "incremental_unassign": (c_void_p, c_void_p, c_void_p),
    "message_destroy": (None, c_void_p),
    "message_errstr": (c_char_p, c_void_p),
    "message_headers": (c_int, c_void_p, c_void_p),
    "message_leader_epoch": (c_int32, c_void_p),
    "message_timestamp": (c_int64, c_void_p, c_void_p),
    "new": (c_void_p, c_int, c_void_p, c_char_p, c_size_t),
    "oauthbearer_set_token": (
        c_int,
        c_void_p,
        c_char_p,
        c_int64,
        c_char_p,
        c_void_p,
        c_size_t,
        c_char_p,
        c_size_t,
    ),
    "oauthbearer_set_token_failure": (c_int, c_void_p, c_char_p),
    "queue_destroy": (None, c_void_p),
    "queue_get_consumer": (c_void_p, c_void_p),
    "queue_get_main": (c_void_p, c_void_p),
    "queue_poll": (c_void_p, c_void_p, c_int),
    "sasl_background_callbacks_enable": (c_void_p, c_void_p),
    "topic_destroy": (None, c_void_p),
    "topic_name": (c_char_p, c_void_p),
    "topic_new": (c_void_p, c_void_p, c_char_p, c_void_p),
    "topic_partition_list_add": (c_void_p, c_void_p, c_char_p, c_int32),
    "topic_partition_list_destroy": (None, c_void_p),
    "topic_partition_list_new": (c_void_p, c_int),
    "topic_partition_list_set_offset": (c_int, c_void_p, c_char_p, c_int32, c_int64),
    "topic_partition_set_leader_epoch": (None, c_void_p, c_int32),
}


def _bind() -> ctypes.CDLL:
    # On Linux and macOS, looking a name up in the extension module also searches the libraries
    # that it links to. On Windows it does not.
    found = ctypes.CDLL(cimpl.__file__)
    for name, (result, *arguments) in _SIGNATURES.items():
        function = getattr(found, f"rd_kafka_{name}")
        function.restype = result
        function.argtypes = arguments
    return found


#: Why the C functions cannot be called here. If this is set, `library` is None.
BINDING_ERROR: str | None = None
library: Any = None
try:
    library = _bind()
except (AttributeError, OSError) as error:
    BINDING_ERROR = str(error)


class Message(ctypes.Structure):
    """The layout of librdkafka's `rd_kafka_message_t`."""

    _fields_ = (
        ("err", c_int),
        ("rkt", c_void_p),
        ("partition", c_int32),
        ("payload", c_void_p),
        ("len", c_size_t),
        ("key", c_void_p),
        ("key_len", c_size_t),
        ("offset", c_int64),
    )


def key_and_headers(address: int) -> tuple[bytes | None, list[tuple[str, bytes | None]]]:
    listing = c_void_p()
    name = c_char_p()
    value = c_void_p()
    size = c_size_t()
    outputs = byref(name), byref(value), byref(size)
    headers: list[tuple[str, bytes | None]] = []
    if not library.rd_kafka_message_headers(address, byref(listing)):
        while not library.rd_kafka_header_get_all(listing, len(headers), *outputs):
            text = (name.value or b"").decode(errors="replace")
            headers.append((text, _copy_of(value.value, size.value)))
    message = Message.from_address(address)
    return _copy_of(message.key, message.key_len), headers


def _copy_of(address: int | None, size: int) -> bytes | None:
    return ctypes.string_at(address, size) if address else None


def address_of(name: str) -> int:
    """The address of a C function, to pass to a kernel as an argument.

    A kernel must not contain the address, because its cached code is used by other processes.
    """
    if BINDING_ERROR:
        return 0
    return ctypes.cast(getattr(library, f"rd_kafka_{name}"), c_void_p).value or 0


if TYPE_CHECKING:

    def read_int32(address: int) -> int: ...
    def read_int64(address: int) -> int: ...
    def copy_memory(target: int, source: int, size: int) -> None: ...
    def prefetch(address: int) -> None: ...
    def call(function: int, arguments: tuple[int, ...]) -> int: ...

else:

    def _reader(bits):
        @intrinsic
        def read(_context, address):
            def generate(_context, builder, _signature, arguments):
                pointer = builder.inttoptr(arguments[0], ir.IntType(bits).as_pointer())
                return builder.sext(builder.load(pointer), ir.IntType(64))

            return types.int64(types.int64), generate

        return read

    read_int32 = _reader(32)
    read_int64 = _reader(64)

    @intrinsic
    def copy_memory(_context, target, source, size):
        def generate(context, builder, _signature, arguments):
            target, source = (builder.inttoptr(each, voidptr_t) for each in arguments[:2])
            raw_memcpy(builder, target, source, arguments[2], 1)
            return context.get_dummy_value()

        return types.none(types.int64, types.int64, types.int64), generate

    @intrinsic
    def prefetch(_context, address):
        """Ask for a cache line that will soon be written. No address can make this fail."""

        def generate(context, builder, _signature, arguments):
            word = ir.IntType(32)
            kind = ir.FunctionType(ir.VoidType(), [voidptr_t, word, word, word])
            function = builder.module.declare_intrinsic("llvm.prefetch", [voidptr_t], kind)
            pointer = builder.inttoptr(arguments[0], voidptr_t)
            builder.call(function, [pointer, word(1), word(3), word(1)])
            return context.get_dummy_value()

        return types.none(types.int64), generate

    @intrinsic
    def call(_context, function, arguments):
        """Call C with pointers and sizes. If it returns an int, only the low 32 bits are set."""
        count = len(arguments)

        def generate(_context, builder, _signature, given):
            word = ir.IntType(64)
            kind = ir.FunctionType(word, [word] * count).as_pointer()
            words = [builder.extract_value(given[1], n) for n in range(count)]
            return builder.call(builder.inttoptr(given[0], kind), words)

        return types.int64(types.int64, types.UniTuple(types.int64, count)), generate
