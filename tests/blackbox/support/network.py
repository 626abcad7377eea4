"""One test's relays, mocks and clients, with the entity list that they share."""
import contextlib
import socket
import tempfile
from pathlib import Path

from .client import Client
from .mock import Mock
from .ports import Port
from .programs import ACCELERATE, TLS_LIBRARY
from .relay import Relay


class Network:
    """A node called NAME has the host NAME.localhost. `entities` holds (domain, type) pairs.

    origin.localhost is listed from the start, as a PSP; it is the sender unless another is named.
    """

    def __init__(self, directory, pki, workers=1):
        self.directory, self.pki, self.workers = directory, pki, workers
        self.entities = [("origin.localhost", "PSP")]
        self.relays, self.mocks, self.clients = [], [], []
        self.cleanup = contextlib.ExitStack()
        # A later test may reuse a port, and must not recover this test's calls.
        self.runtime_directory = Path(self.cleanup.enter_context(
            tempfile.TemporaryDirectory(prefix="pemead-test-", dir="/dev/shm")))
        # The relays' name server never responds, so no DNS query leaves the machine.
        self.silent_resolver = self.cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        self.silent_resolver.bind(("127.0.0.1", 0))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with self.cleanup, contextlib.ExitStack() as stops:
            for relay in self.relays:
                stops.callback(relay.stop)
            for client in self.clients:
                client.close()
            for mock in self.mocks:
                mock.recover()
        assert not [error for mock in self.mocks for error in mock.errors]

    def reserve_port(self, address="127.0.0.1", number=0):
        return self.cleanup.enter_context(contextlib.closing(Port(address, number)))

    def add_entity(self, domain, kind):
        if (domain, kind) not in self.entities:
            self.entities.append((domain, kind))

    def remove_entity(self, domain):
        self.entities[:] = [entity for entity in self.entities if entity[0] != domain]

    def add_peer(self, name, kind="PSP", host=None, port=None, credential=None, context=None,
                 listed=True, **rules):
        """Starts and returns a Mock. `rules` are the keys of its [peer] section in a relay."""
        host = host or f"{name}.localhost"
        if listed:
            self.add_entity(host, kind)
        context = context or self.pki.get_server_context(credential
                                                         or self.pki.get_credential(host))
        mock = Mock(name, kind, host, port or self.reserve_port(), context, rules)
        self.mocks.append(mock)
        self.cleanup.callback(mock.stop)
        return mock.start()

    def add_relay(self, role="asp", peers=(), name=None, host=None, port=None, credential=None,
                  rules=None, start=True, **sections):
        """Returns a Relay, started if `start`. `sections` add configuration: limits={"body":
        "64K"}.

        `rules` are the keys of its [peer] section in another relay. Start relays from the last hop
        to the first, and list senders before the receiving relay starts or reloads.
        """
        name = name or role
        host = host or f"{name}.localhost"
        self.add_entity(host, role.upper())
        credential = credential or self.pki.get_credential(host)
        port, admin = port or self.reserve_port(), self.reserve_port()
        config = {
            "node": {"role": role, "uri": f"https://{host}:{port.number}/pemea/", "listen": port,
                     "admin": admin, "workers": self.workers,
                     "resolver": "%s:%d" % self.silent_resolver.getsockname()},
            "tls": {"certificate": credential.certificate, "key": credential.key,
                    "ca": self.pki.ca, "library": TLS_LIBRARY},
            "registry": {"source": "entities.csv"},
            # A loaded machine must not look like a dead peer.
            "delivery": {"connect_timeout": "20s", "response_timeout": "20s"},
        }
        if ACCELERATE:
            config["node"]["accelerate"] = ACCELERATE
        for section, keys in sections.items():
            config.setdefault(section, {}).update(keys)
        relay = Relay(name, self.directory / f"{name}-{len(self.relays)}", host, port, admin,
                      config, peers, self.entities, rules or {}, self.runtime_directory)
        self.relays.append(relay)
        return relay.start() if start else relay

    def connect_client(self, node, sender="origin", tls12=False, **options):
        """Connects to `node`.

        `sender` is a name, a Mock, a Credential, or None for no certificate.
        """
        if isinstance(sender, str):
            sender = self.pki.get_credential(sender if "." in sender else f"{sender}.localhost")
        elif isinstance(sender, (Mock, Relay)):
            sender = self.pki.get_credential(sender.host)
        client = Client(node, self.pki.get_client_context(sender, tls12), **options)
        self.clients.append(client)
        return client
