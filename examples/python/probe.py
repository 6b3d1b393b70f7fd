"""Traffic for the lab: a client that sends a datagram each millisecond, and servers that answer by name."""

import argparse
import contextlib
import select
import socket
import time

PORT = 9000
INTERVAL_S = 0.001
REPORT_S = 0.2


def serve(address: str, name: str) -> None:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as server:
        server.bind((address, PORT))
        while True:
            server.sendto(name.encode(), server.recvfrom(64)[1])


def send(address: str, seconds: float) -> None:
    """Prints who answers, and the silence in ms before that answer: on each change, and now and then."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as client:
        began = next_send = last_answer = last_report = time.monotonic()
        last_name = None
        while (now := time.monotonic()) < began + seconds:
            if now >= next_send:
                with contextlib.suppress(OSError):
                    client.sendto(b"?", (address, PORT))
                next_send = now + INTERVAL_S
            if select.select([client], [], [], max(0, next_send - now))[0]:
                name, now = client.recv(64).decode(), time.monotonic()
                if name != last_name or now > last_report + REPORT_S:
                    print(name, f"{1000 * (now - last_answer):.1f}", flush=True)
                    last_report = now
                last_name, last_answer = name, now


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("address")
    parser.add_argument("--serve", metavar="NAME", help="answer with this name, rather than send")
    parser.add_argument("--seconds", type=float, default=300, help="how long to send")
    args = parser.parse_args()
    if args.serve:
        serve(args.address, args.serve)
    else:
        send(args.address, args.seconds)
