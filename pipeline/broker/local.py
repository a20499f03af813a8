"""A one-node Kafka that runs for as long as a `with` block."""

import errno
import fcntl
import socket
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from shiftwatch.detectors.errors import InputError, ShiftwatchError
from shiftwatch.pipeline.broker.node import HOST, Node, free_ports, lone_node, new_cluster_id

_LOCK = "shiftwatch-broker.lock"


@dataclass(frozen=True)
class LocalBroker:
    bootstrap: str
    node: Node


@contextmanager
def local_broker(
    port: int = 0, data: Path | None = None, creates_topics: bool = False
) -> Iterator[LocalBroker]:
    """Port 0 is any free one. With no `data`, the topics are deleted at the end.

    With `creates_topics`, a producer makes a topic by writing to it, as Kafka has it by default.
    """
    with ExitStack() as stack:
        if data is None:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="shiftwatch-kafka-")))
        else:
            folder = stack.enter_context(_claimed(data))
        port = port or free_ports(1)[0]
        with _listen(port):  # held, so that the controller is not given the same port
            own = {"auto.create.topics.enable": str(creates_topics).lower()}
            node = Node(folder, lone_node(port, *free_ports(1)) | own)
            stack.callback(node.stop if data else lambda: node.stop(grace_s=0))  # nothing to save
            node.format(new_cluster_id())
        node.start()
        node.wait_until_ready()
        yield LocalBroker(f"{HOST}:{port}", node)


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((HOST, port))
    except OSError as error:
        state = "is in use" if error.errno == errno.EADDRINUSE else "may not be used by this user"
        raise ShiftwatchError(
            f"Port {port} {state}. Choose another with --port, or any free one with --port 0."
        ) from None


@contextmanager
def _claimed(data: Path) -> Iterator[Path]:
    if "," in str(data.absolute()):
        raise InputError(
            f"Kafka cannot keep data in {data.absolute()}, for its comma. Choose another --data."
        )
    try:
        data.mkdir(parents=True, exist_ok=True)
        if not (data / _LOCK).exists() and any(file.name != "lost+found" for file in data.iterdir()):
            raise InputError(f"{data} already holds other files. Give --data a new or empty folder.")
        lock = (data / _LOCK).open("w")
    except OSError as error:
        raise InputError(f"{data} cannot be used as a folder: {error.strerror}. Check --data.") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ShiftwatchError(f"Another broker is using {data}. Stop it, or change --data.") from None
        yield data
