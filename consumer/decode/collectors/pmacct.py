"""pmacct's JSON output, with one aggregate on each line."""

from consumer.decode.collectors import Collector, goflow2

COLLECTOR = Collector(
    format="json",
    time_fields=("timestamp_arrival", "stamp_inserted", "stamp_updated"),
    sampled_fields=("bytes", "packets"),
    exporter_field="peer_ip_src",
    address_fields=("ip_src", "ip_dst", "peer_ip_src", "peer_ip_dst"),
    named_numbers={"ip_proto": goflow2.NAMED_NUMBERS["proto"]},
    other_names={"ip_proto": {4: "ipencap", 55: "mobile", 89: "ospf", 124: "isis"}},
    markers=("event_type", ("purge_init", "purge_close")),
)
