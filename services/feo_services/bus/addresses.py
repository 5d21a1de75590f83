"""Where each service listens: private ipc sockets on one machine, TCP ports when the rig names hosts."""

import ipaddress
from dataclasses import dataclass
from pathlib import Path

from feo_rt.config.rig import Network
from feo_rt.errors import InputError

# The order fixes the ports: entry i publishes on base_port + 2 i and takes requests on the next port.
ENDPOINTS = ("launcher", "mocap", "planner", "streamer", "recorder", "belief", "payload", "standby", "camera")


@dataclass(frozen=True)
class Addresses:
    folder: Path  # holds the ipc sockets and the service locks
    network: Network

    def host_of(self, service: str) -> str | None:
        """A service that the rig does not place runs beside the streamer. None: there is one machine."""
        placement = self.network.placement
        return placement.get(service, placement.get("streamer", next(iter(self.network.hosts), None)))

    def is_beside_streamer(self, service: str) -> bool:
        return self.host_of(service) == self.host_of("streamer")

    def publisher(self, service: str) -> str:
        return self._address(service, 0)

    def requests(self, service: str) -> str:
        return self._address(service, 1)

    def require_keys_beyond_loopback(self) -> None:
        exposed = [address for address in self.network.hosts.values() if not _is_loopback(address)]
        if exposed and self.network.keys is None:
            raise InputError(
                f"anyone who can reach {exposed[0]} could command the vehicle, as no keys are set",
                "Run `feo keys FOLDER`, copy the folder to each host, and name it in network.keys.",
                place="network.keys",
            )

    def _address(self, service: str, socket_index: int) -> str:
        host = self.host_of(service)
        if host is None:
            return f"ipc://{self.folder}/{service}.{('pub', 'req')[socket_index]}"
        address = self.network.hosts[host]
        port = self.network.base_port + 2 * ENDPOINTS.index(service) + socket_index
        return f"tcp://[{address}]:{port}" if ":" in address else f"tcp://{address}:{port}"


def _is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(address).is_loopback
    except ValueError:
        return False
