"""The type of an axis's keys. All code that depends on that type asks here."""

from consumer.config.input import InputConfig
from consumer.config.matrices import Axis, KeyType
from consumer.decode.collectors import collector_for


def key_types(axis: Axis, config: InputConfig) -> tuple[KeyType, ...]:
    """The type of key that the decoder makes from each of `axis.fields`.

    This differs from the declared type for a collector's address fields, which are read as
    addresses even without `type: ip`.
    """
    collector = collector_for(config)
    types: list[KeyType] = []
    for field, declared in zip(axis.fields, axis.declared_types, strict=True):
        is_address = collector.canonical_name(field) in collector.address_fields
        types.append("ip" if declared == "label" and is_address else declared)
    return tuple(types)


def describe_keys(axis: Axis, config: InputConfig) -> str:
    """The key types in words, such as "ip and label". Keys can match only if these are equal."""
    return " and ".join(key_types(axis, config))
