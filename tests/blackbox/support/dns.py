"""A mock name server."""
import contextlib
import socket
import struct
import threading

from .ports import Port

A, SOA, AAAA = 1, 6, 28
FAMILIES = {A: socket.AF_INET, AAAA: socket.AF_INET6}


class NameServer:
    """`names` maps a name to its addresses, or to None for no response. Others get NXDOMAIN.

    `delays` maps A or AAAA to a response delay in seconds, or to None for no response. With
    `truncates`, records are sent only over TCP. While `deferred` is a list, responses wait in it
    until release().
    """

    def __init__(self):
        self.names, self.queries, self.ttl = {}, [], 1
        self.delays, self.truncates, self.deferred = {}, False, None
        self.bind_port()
        self.address = str(self.port)
        self.listener = self.port.listen()
        self.threads = [threading.Thread(target=serve, daemon=True)
                        for serve in (self.serve_udp, self.serve_tcp)]
        for thread in self.threads:
            thread.start()

    def bind_port(self):
        """Finds a port that is free for both TCP and UDP."""
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        while True:
            self.port = Port()
            try:
                return self.socket.bind((self.port.address, self.port.number))
            except OSError:
                self.port.close()

    def close(self):
        self.socket.sendto(b"", self.socket.getsockname())
        self.listener.shutdown(socket.SHUT_RDWR)
        for thread in self.threads:
            thread.join()
        for each in self.socket, self.listener, self.port:
            each.close()

    def release(self):
        deferred, self.deferred = self.deferred, None
        for response, client in deferred:
            self.send(response, client)

    def send(self, response, client):
        with contextlib.suppress(OSError):
            self.socket.sendto(response, client)

    def serve_udp(self):
        while True:
            query, client = self.socket.recvfrom(512)
            if not query:
                return
            kind, response = self.build_response(query, self.truncates)
            delay, deferred = self.delays.get(kind, 0), self.deferred
            if not response or delay is None:
                continue
            if deferred is not None:
                deferred.append((response, client))
            elif delay:
                threading.Timer(delay, self.send, [response, client]).start()
            else:
                self.send(response, client)

    def serve_tcp(self):
        with contextlib.suppress(OSError):
            while True:
                connection, _ = self.listener.accept()
                threading.Thread(target=self.serve_stream, args=[connection], daemon=True).start()

    def serve_stream(self, connection):
        with connection, connection.makefile("rb") as queries, contextlib.suppress(OSError):
            while query := queries.read(int.from_bytes(queries.read(2))):
                if response := self.build_response(query, truncated=False)[1]:
                    connection.sendall(len(response).to_bytes(2) + response)

    def build_response(self, query, truncated):
        """Returns the query type, and the response bytes or None."""
        labels, at = [], 12
        while query[at]:
            labels.append(query[at + 1:at + 1 + query[at]].decode().lower())
            at += 1 + query[at]
        name, kind = ".".join(labels), int.from_bytes(query[at + 1:at + 3])
        self.queries.append(name)
        addresses = self.names.get(name, [])
        if addresses is None:
            return kind, None
        packed = [socket.inet_pton(FAMILIES[kind], address) for address in addresses
                  if kind == (AAAA if ":" in address else A) and not truncated]
        records = [struct.pack("!HHHIH", 0xc00c, kind, 1, self.ttl, len(address)) + address
                   for address in packed]
        flags = (0x8180 if name in self.names else 0x8183) | (0x200 if truncated else 0)
        # A resolver may cache a negative response only if it has an SOA record.
        authority = [] if records else [
            struct.pack("!BHHIH2x5I", 0, SOA, 1, self.ttl, 22, 1, *[self.ttl] * 4)]
        return kind, (query[:2] + struct.pack("!5H", flags, 1, len(records), len(authority), 0)
                      + query[12:at + 5] + b"".join(records + authority))
