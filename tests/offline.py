"""Importing this blocks every look-up of another host, and every connection to one.

Python asks its audit hooks before it does either, so nothing is let through. Each attempt is
kept in `attempts` and written to standard error, since a library may swallow the error.
"""

import ipaddress
import socket
import sys

MARK = "Blocked another host:"
attempts = []
OWN_NAMES = (None, "", "localhost", socket.gethostname())


def is_own(host):
    host = host.decode() if isinstance(host, bytes) else host
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host in OWN_NAMES
    return address.is_loopback or address.is_unspecified


def guard(event, arguments):
    if event in ("socket.getaddrinfo", "socket.gethostbyname", "socket.gethostbyaddr"):
        host = arguments[0]
    elif event in ("socket.connect", "socket.sendto") and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    else:
        return
    if not is_own(host):
        attempts.append(host)
        print(MARK, host, file=sys.stderr, flush=True)
        raise OSError(f"{MARK} {host}")


sys.addaudithook(guard)
