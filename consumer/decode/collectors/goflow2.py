"""goflow2, versions 1 and 2. The canonical field names are those of version 2's JSON."""

from consumer.decode.collectors import Collector

#: Protobuf field numbers. Repeated fields are left out, because a list cannot be a key or a value.
#: src_net and dst_net are left out too: JSON has the whole prefix, but protobuf only its length.
INTEGERS = {
    "type": 1, "sampling_rate": 3, "sequence_num": 4, "bytes": 9, "packets": 10,
    "next_hop_as": 13, "src_as": 14, "dst_as": 15, "in_if": 18, "out_if": 19, "proto": 20,
    "src_port": 21, "dst_port": 22, "ip_tos": 23, "forwarding_status": 24, "ip_ttl": 25,
    "tcp_flags": 26, "src_mac": 27, "dst_mac": 28, "vlan_id": 29, "etype": 30, "icmp_type": 31,
    "icmp_code": 32, "src_vlan": 33, "dst_vlan": 34, "fragment_id": 35, "fragment_offset": 36,
    "ipv6_flow_label": 37, "ip_flags": 38, "ingress_vrf_id": 39, "egress_vrf_id": 40,
    "bi_flow_direction": 41, "flow_direction": 42, "observation_domain_id": 70,
    "observation_point_id": 71, "ipv6_routing_header_seg_left": 106, "time_received_ns": 110,
    "time_flow_start_ns": 111, "time_flow_end_ns": 112,
}  # fmt: skip
ADDRESSES = {
    "src_addr": 6,
    "dst_addr": 7,
    "sampler_address": 11,
    "next_hop": 12,
    "bgp_next_hop": 100,
}
MAC_ADDRESSES = ("src_mac", "dst_mac")
#: Version 1 has its times in seconds, under other numbers.
V1_TIMES = {"time_received_ns": 2, "time_flow_end_ns": 5, "time_flow_start_ns": 38}

# IANA's keywords, from protocol 0 on.
_PROTOCOLS = """HOPOPT,ICMP,IGMP,GGP,IPv4,ST,TCP,CBT,EGP,IGP,BBN-RCC-MON,NVP-II,PUP,ARGUS,EMCON,XNET
CHAOS,UDP,MUX,DCN-MEAS,HMP,PRM,XNS-IDP,TRUNK-1,TRUNK-2,LEAF-1,LEAF-2,RDP,IRTP,ISO-TP4,NETBLT,MFE-NSP
MERIT-INP,DCCP,3PC,IDPR,XTP,DDP,IDPR-CMTP,TP++,IL,IPv6,SDRP,IPv6-Route,IPv6-Frag,IDRP,RSVP,GRE,DSR
BNA,ESP,AH,I-NLSP,SWIPE,NARP,Min-IPv4,TLSP,SKIP,IPv6-ICMP,IPv6-NoNxt,IPv6-Opts
any-host-internal-protocol,CFTP,any-local-network,SAT-EXPAK,KRYPTOLAN,RVD,IPPC
any-distributed-file-system,SAT-MON,VISA,IPCV,CPNX,CPHB,WSN,PVP,BR-SAT-MON,SUN-ND,WB-MON,WB-EXPAK
ISO-IP,VMTP,SECURE-VMTP,VINES,IPTM,NSFNET-IGP,DGP,TCF,EIGRP,OSPFIGP,Sprite-RPC,LARP,MTP,AX.25,IPIP
MICP,SCC-SP,ETHERIP,ENCAP,any-private-encryption-scheme,GMTP,IFMP,PNNI,PIM,ARIS,SCPS,QNX,A/N,IPComp
SNP,Compaq-Peer,IPX-in-IP,VRRP,PGM,any-0-hop-protocol,L2TP,DDX,IATP,STP,SRP,UTI,SMP,SM,PTP
ISIS over IPv4,FIRE,CRTP,CRUDP,SSCOPMCE,IPLT,SPS,PIPE,SCTP,FC,RSVP-E2E-IGNORE,Mobility Header
UDPLite,MPLS-in-IP,manet,HIP,Shim6,WESP,ROHC,Ethernet,AGGFRAG,NSH"""

#: Fields that are numbers in protobuf and in version 1, but names in version 2's JSON.
NAMED_NUMBERS = {
    "proto": dict(enumerate(_PROTOCOLS.replace("\n", ",").split(","))),
    "etype": {0x800: "IPv4", 0x806: "ARP", 0x86DD: "IPv6"},
    "type": dict(enumerate(["FLOWUNKNOWN", "SFLOW_5", "NETFLOW_V5", "NETFLOW_V9", "IPFIX"])),
}

_ACRONYMS = {"as": "AS", "ip": "IP", "ipv6": "IPv6", "tcp": "TCP", "ttl": "TTL", "id": "ID"}


def _version_1_names(name: str) -> tuple[str, ...]:
    """A field's names in version 1. Some of its releases write SrcAs, and others SrcAS."""
    names = []
    for words in (name.split("_"), name.removesuffix("_ns").split("_")):
        names.append("_".join(words))
        names.append("".join(word.capitalize() for word in words))
        names.append("".join(_ACRONYMS.get(word, word.capitalize()) for word in words))
    return tuple(other for other in dict.fromkeys(names) if other != name)


COLLECTOR = Collector(
    format="goflow2_protobuf",
    aliases={name: _version_1_names(name) for name in INTEGERS | ADDRESSES},
    time_fields=("time_received_ns",),
    sampled_fields=("bytes", "packets"),
    exporter_field="sampler_address",
    address_fields=ADDRESSES,
    named_numbers=NAMED_NUMBERS,
    shows_names=True,
)
