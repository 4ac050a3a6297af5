"""What ROS's environment variables ask for, as Cyclone DDS is told it."""

import os
import re
from pathlib import Path
from typing import NamedTuple
from xml.sax.saxutils import quoteattr

from capture.errors import SourceError

_MOST_DOMAIN = 232
_RANGES = ("SUBNET", "LOCALHOST", "OFF", "SYSTEM_DEFAULT")
_BASE = (
    # Fast DDS's descriptions of types would be refused.
    "<Compatibility><IgnoreTypeInformation>1.15</IgnoreTypeInformation></Compatibility>"
    # A frame must fit our socket's buffer. A subscriber's is often too small, so what it misses is resent at once.
    '<Internal><SocketReceiveBufferSize max="16MB"/><HeartbeatInterval min="1ms" minsched="2ms">5ms</HeartbeatInterval>'
    "<MaxQueuedRexmitBytes>16MB</MaxQueuedRexmitBytes><BurstSize><MaxRexmit>8MB</MaxRexmit></BurstSize></Internal>"
)
_DATAGRAMS = (  # as large as Fast DDS's own
    "<FragmentSize>62000B</FragmentSize><MaxMessageSize>65000B</MaxMessageSize>"
    "<MaxRexmitMessageSize>65000B</MaxRexmitMessageSize>"
)
_LOOPBACK = '<Interfaces><NetworkInterface address="127.0.0.1"/></Interfaces>'


class Environment(NamedTuple):
    domain: int
    reach: str
    peers: tuple[str, ...]
    has_server: bool  # of Fast DDS, whose clients no other DDS can find

    @classmethod
    def read(cls) -> "Environment":
        domain, reach = (
            os.environ.get(name, "").strip() for name in ("ROS_DOMAIN_ID", "ROS_AUTOMATIC_DISCOVERY_RANGE")
        )
        if domain and not (re.fullmatch("[0-9]{1,3}", domain) and int(domain) <= _MOST_DOMAIN):
            raise SourceError(f"ROS_DOMAIN_ID is {domain!r}. Set it to a number from 0 to {_MOST_DOMAIN}.")
        if reach and reach.upper() not in _RANGES:
            raise SourceError(f"ROS_AUTOMATIC_DISCOVERY_RANGE is {reach!r}. Set it to one of {', '.join(_RANGES)}.")
        if reach.upper() == "OFF":
            raise SourceError("ROS_AUTOMATIC_DISCOVERY_RANGE is OFF, so no node can be found. Set it to LOCALHOST.")
        has_server = bool(os.environ.get("ROS_DISCOVERY_SERVER", "").strip())
        if os.environ.get("ROS_LOCALHOST_ONLY", "").strip() == "1":  # Humble's way, which still wins
            return cls(int(domain or 0), "LOCALHOST", (), has_server)
        peers = tuple(re.findall(r"[^;\s]+", os.environ.get("ROS_STATIC_PEERS", "")))
        return cls(int(domain or 0), reach.upper() or "SUBNET", peers, has_server)

    @property
    def config(self) -> str:
        """The user's own CYCLONEDDS_URI comes last, and wins."""
        general, peers = "", list(self.peers)
        if self.reach == "LOCALHOST":
            is_chosen = peers or "NetworkInterface" in _own_settings()  # Cyclone DDS refuses to be told one twice
            general, peers = (
                "<AllowMulticast>false</AllowMulticast>" + _LOOPBACK * (not is_chosen),
                [*peers, "127.0.0.1"],
            )
        listed = "".join(f"<Peer address={quoteattr(peer)}/>" for peer in peers)
        discovery = (
            "<ParticipantIndex>auto</ParticipantIndex><MaxAutoParticipantIndex>119</MaxAutoParticipantIndex>"
            f"<Peers>{listed}</Peers>"
        )
        parts = f"{_BASE}<General>{_DATAGRAMS}{general}</General><Discovery>{discovery}</Discovery>"
        own = f"<CycloneDDS><Domain>{parts}</Domain></CycloneDDS>"
        return ",".join(filter(None, [own, os.environ.get("CYCLONEDDS_URI")]))

    def __str__(self) -> str:
        server = ". duolux cannot use ROS_DISCOVERY_SERVER, so start the other nodes without it" * self.has_server
        return f"ROS_DOMAIN_ID {self.domain} with the discovery range {self.reach}{server}"


def _own_settings() -> str:
    """CYCLONEDDS_URI, with the files that it lists."""
    uri = os.environ.get("CYCLONEDDS_URI", "")
    paths = [Path(name) for part in uri.split(",") if os.path.isfile(name := part.strip().removeprefix("file://"))]
    return re.sub("(?s)<!--.*?-->", "", uri + "".join(path.read_text(errors="replace") for path in paths))
