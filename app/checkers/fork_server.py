"""The fork server: a warm process with no threads and no connections, whose forks are the checkers.

The API itself is not safe to fork once it serves. `multiprocessing`'s fork server would import the
library again, which is most of the time that the service takes to start.

The API asks for a checker by sending two sockets. The first becomes the checker's. On the second,
the fork server says whether the checker crashed.

Warming up takes a second, or many if kernels must be compiled. Meanwhile a second fork server,
which does not warm up, keeps the API supplied with one checker.
"""

import atexit
import contextlib
import multiprocessing
import os
import signal
import socket
import sys
import threading
import traceback
from collections.abc import Callable
from functools import partial
from typing import NoReturn

import psutil

from app.checkers import preload, process

_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",  # each further thread reserves memory, and spins
    "RUST_BACKTRACE": "0",  # pydantic's core hangs if it prints one while out of memory
}
_SERVER_SOCKET = 3
"""The descriptor of the fork server's own socket, just after the standard streams."""


class _ForkServer:
    """The API's side of it. It is started when it is first needed, and again if it has died."""

    def __init__(self) -> None:
        self._lock = threading.Lock()  # a process may run several APIs, each on its own thread
        self._running: tuple[socket.socket, psutil.Process] | None = None
        atexit.register(self._stop)

    @property
    def is_started(self) -> bool:
        return self._running is not None

    def start_as_a_copy(self, warms_up: bool) -> None:
        """Start it with all that this process has imported."""
        if sys.platform == "linux":  # macOS's own libraries do not survive a fork
            self._start(partial(_fork_the_server, warms_up))

    def start_checker(self, connection: socket.socket, status: socket.socket) -> None:
        """Have a checker serve on `connection`. A byte comes on `status` if it crashes."""
        if sys.platform == "win32":
            context = multiprocessing.get_context("spawn")
            context.Process(target=_serve_unforked, args=(connection,), daemon=True).start()
            return
        with self._lock:
            channel = self._running[0] if self._running else self._start(_spawn_the_server)
            try:
                socket.send_fds(channel, [b"."], [connection.fileno(), status.fileno()])
            except OSError:
                self._stop()
                raise

    def _start(self, launch: Callable[[socket.socket], int]) -> socket.socket:
        ours, theirs = socket.socketpair()
        with theirs:
            self._running = ours, psutil.Process(launch(theirs))
        return ours

    def _stop(self) -> None:
        if self._running:
            (channel, server), self._running = self._running, None
            channel.close()
            with contextlib.suppress(psutil.Error):
                server.kill()
                server.wait()


FORK_SERVER, COLD_FORK_SERVER = _ForkServer(), _ForkServer()


def start_fork_servers() -> None:
    """Start both as copies of this process, which must have no threads yet."""
    COLD_FORK_SERVER.start_as_a_copy(warms_up=False)
    FORK_SERVER.start_as_a_copy(warms_up=True)


def _fork_the_server(warms_up: bool, channel: socket.socket) -> int:
    def become_the_server() -> None:
        # It must not keep the API's port, or the lock on the data folder.
        os.dup2(channel.fileno(), _SERVER_SOCKET)
        os.closerange(_SERVER_SOCKET + 1, max(map(int, os.listdir("/proc/self/fd"))) + 1)
        os.environ.update(_ENVIRONMENT)
        _serve(warms_up)

    return os.fork() or _run_and_exit(become_the_server)


def _spawn_the_server(channel: socket.socket) -> int:
    # -P keeps an `app.py` in the user's folder from shadowing ours.
    command = [sys.executable, "-P", "-m", __name__]
    os.set_inheritable(channel.fileno(), True)
    handover = [(os.POSIX_SPAWN_DUP2, channel.fileno(), _SERVER_SOCKET)]
    return os.posix_spawn(command[0], command, os.environ | _ENVIRONMENT, file_actions=handover)


def _run_and_exit(main: Callable[[], None]) -> NoReturn:
    """In a fork, which must never return to its parent's code."""
    try:
        main()
        os._exit(0)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)


def _serve(warms_up: bool = True) -> None:
    """Fork checkers until the API ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the API, which ends its checkers
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    checkers, channel = _Forks(), socket.socket(fileno=_SERVER_SOCKET)
    preload.load_essentials()
    if warms_up:
        preload.load_the_rest()
    while checkers.fork_the_next(channel):
        pass


class _Forks:
    """The fork server's live checkers."""

    def __init__(self) -> None:
        self._statuses: dict[int, int] = {}
        """By process id: the socket on which the API hears how it ended."""
        signal.signal(signal.SIGCHLD, self._report_deaths)

    def fork_the_next(self, channel: socket.socket) -> bool:
        """Wait for the API's next request, and meet it. False if the API has ended."""
        _, sockets, _, _ = socket.recv_fds(channel, 1, 2)
        if not sockets:
            return False
        connection, status = sockets
        process_id = os.fork() or _run_and_exit(partial(self._check, connection, status))
        self._statuses[process_id] = status
        os.close(connection)
        self._report_deaths()  # it may have died before it was listed
        return True

    def _check(self, connection: int, status: int) -> None:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        for descriptor in (_SERVER_SOCKET, status, *self._statuses.values()):
            os.close(descriptor)
        process.serve(socket.socket(fileno=connection))

    def _report_deaths(self, *_: object) -> None:
        """A checker has crashed if it ended by itself, as native code does if it gets no memory."""
        for process_id in list(self._statuses):
            with contextlib.suppress(ChildProcessError):  # a nested signal has dealt with it
                has_ended, how = os.waitpid(process_id, os.WNOHANG)
                if has_ended:
                    status = self._statuses.pop(process_id)
                    if os.waitstatus_to_exitcode(how) not in (-signal.SIGKILL, -signal.SIGTERM):
                        with contextlib.suppress(OSError):
                            os.write(status, b"!")
                    os.close(status)


def _serve_unforked(connection: socket.socket) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.environ.update(_ENVIRONMENT)
    preload.load_essentials()
    preload.load_the_rest()
    process.serve(connection)


if __name__ == "__main__":
    _serve()
