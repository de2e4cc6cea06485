"""Link types, by their numbers in the tcpdump project's list."""

from mainswatch.kernels import inlined

ETHERNET, COOKED, COOKED_2 = 1, 113, 276
LOOPBACK = (0, 108)
RAW_IP = (12, 14, 101, 228, 229)

_NAMES = {
    0: "loopback",
    1: "Ethernet",
    6: "Token Ring",
    8: "SLIP",
    9: "PPP",
    10: "FDDI",
    50: "PPP in HDLC",
    51: "PPPoE",
    104: "Cisco HDLC",
    105: "802.11 wireless",
    107: "Frame Relay",
    108: "loopback",
    113: "Linux cooked v1",
    117: "pflog",
    119: "802.11 with Prism headers",
    127: "802.11 with radiotap headers",
    165: "BACnet MS/TP",
    187: "Bluetooth HCI",
    189: "Linux USB",
    192: "PPI",
    195: "802.15.4",
    197: "Endace ERF",
    201: "Bluetooth HCI",
    220: "Linux USB",
    227: "SocketCAN",
    230: "802.15.4",
    239: "NFLOG",
    240: "netANALYZER",
    249: "USBPcap",
    250: "RTAC serial",
    252: "Wireshark upper PDU",
    253: "Linux netlink",
    257: "PROFIBUS",
    258: "Apple PKTAP",
    274: "Ethernet mPackets",
    276: "Linux cooked v2",
    **dict.fromkeys(RAW_IP, "raw IP"),
    **dict.fromkeys(range(147, 163), "private use"),
}


@inlined
def is_supported(link: int) -> bool:
    return link in (ETHERNET, COOKED, COOKED_2) or link in LOOPBACK or link in RAW_IP


def link_name(link: int) -> str:
    return _NAMES.get(link, "unknown")
