"""What the commands that compute share: progress, signals, and Prefect or not.

with session(args.prefect) as as_flow:
    result = the_flow(...) if as_flow else the_function(...)

The function does its steps through `current_watcher().stage(...)`. The flow calls that same
function under a watcher that makes each step a Prefect task.
"""

import argparse
import atexit
import gc
import logging
import os
import re
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from gflux.cli import process
from gflux.errors import RunError
from gflux.pipeline.execute.watcher import Watcher, watching
from gflux.pipeline.store.s3.bucket import stop_waiting

_STOPS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]


def add_worker_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--workers", type=int, metavar="N", help="threads on this machine (default: one per core)"
    )
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="use a running Dask cluster, as in tcp://host:8786"
    )


def add_prefect_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--prefect",
        action="store_true",
        help="run as a Prefect flow, on a temporary server if none is configured",
    )


def prepare_process() -> None:
    """Call before NumPy is imported; it does nothing in a program that is already under way."""
    if "numpy" not in sys.modules:
        # BLAS then starts no threads to compete with the tasks.
        os.environ.update(OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
        # Searching the libraries' objects for garbage, as they load and at exit, takes long.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)


class Terminal(Watcher):
    """A progress bar on stderr; in a log file it is redrawn only now and then."""

    def __init__(self, unit: str) -> None:
        self._unit = unit
        self._bar: Any = None

    def say(self, text: str) -> None:
        if self._bar is None:
            super().say(text)
        else:
            self._bar.write(f"gflux: {text}", file=sys.stderr)

    def progress(self, done: int, total: int) -> None:
        from tqdm import tqdm

        if self._bar is None:
            every = 0.1 if sys.stderr.isatty() else 10
            self._bar = tqdm(
                total=total, initial=done, unit=self._unit, mininterval=every, smoothing=0
            )
        self._bar.update(done - self._bar.n)
        if done >= total:
            self.close()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None


@contextmanager
def session(force_prefect: bool, unit: str = "task", lasting: bool = False) -> Iterator[bool]:
    """Around a command's work. Yields whether that is to be a flow; a server is then ready.

    A server that is started here is `lasting` if it is to show a UI and fire schedules.
    """
    with ExitStack() as stack:
        stack.enter_context(_stopped_by_signals())
        stack.callback((terminal := Terminal(unit)).close)
        stack.enter_context(watching(terminal))
        url = _configured_server() if _may_be_configured() else None
        if url is None and force_prefect:
            prepare_prefect()
            from gflux.flows.server import local_server

            terminal.say(f"starting a {'' if lasting else 'temporary '}Prefect server")
            url = stack.enter_context(local_server(lasting))
        if url is not None:
            stack.enter_context(_talking_to(url))
        yield url is not None


@contextmanager
def _stopped_by_signals() -> Iterator[None]:
    """SIGTERM and a closed terminal unwind the work as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []

    def stop(number: int, _: Any) -> None:
        received.append(number)
        stop_waiting.set()
        raise KeyboardInterrupt

    heeded = [n for n in _STOPS if n == signal.SIGINT or signal.getsignal(n) != signal.SIG_IGN]
    before = {number: signal.signal(number, stop) for number in heeded}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        if received and any(t.name.startswith("gflux") for t in threading.enumerate()):
            # All is tidied up, but Python would wait for tasks that can no longer write.
            print("gflux: interrupted", file=sys.stderr, flush=True)
            os._exit(130)
        stop_waiting.clear()


def _may_be_configured() -> bool:
    """A look at where Prefect keeps its settings, which saves the seconds of importing it."""
    if os.environ.get("PREFECT_API_URL") or "prefect" in sys.modules:
        return True
    home = Path(os.environ.get("PREFECT_HOME", "~/.prefect")).expanduser()
    profiles = os.environ.get("PREFECT_PROFILES_PATH", home / "profiles.toml")
    signs = {
        profiles: "prefect_api_url",
        ".env": "prefect_api_url",
        "prefect.toml": "url",
        "pyproject.toml": r"tool\.prefect",
    }
    for name, sign in signs.items():
        with suppress(OSError):
            if re.search(sign, Path(name).read_text(errors="replace"), re.IGNORECASE):
                return True
    return False


def prepare_prefect() -> None:
    # The flow's logs go to the server; the terminal gets one message for one fault.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    logging.raiseExceptions = False  # or each log that a lost server misses prints a traceback
    import gflux.flows  # noqa: F401 (turns analytics off)


def _configured_server() -> str | None:
    prepare_prefect()
    from prefect.settings import get_current_settings

    return get_current_settings().api.url or None


@contextmanager
def _talking_to(url: str) -> Iterator[None]:
    from prefect import get_client
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker
    from prefect.settings import PREFECT_API_URL, PREFECT_CLIENT_MAX_RETRIES, temporary_settings

    from gflux.flows.lookout import is_from_server

    with temporary_settings({PREFECT_API_URL: url}):
        if fault := get_client(sync_client=True).api_healthcheck():
            raise RunError(
                f"cannot reach the Prefect server at {url} ({fault}); start it, or unset "
                "PREFECT_API_URL to run without one"
            )
        try:
            yield
        except Exception as error:
            if not is_from_server(error):
                raise
            cause = str(error).partition("\n")[0] or type(error).__name__
            raise RunError(f"the Prefect server at {url} failed: {cause}") from error
        finally:
            with temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0}):
                is_lost = get_client({"timeout": 5}, sync_client=True).api_healthcheck()
            if is_lost:
                process.skip_exit_handlers()  # Prefect's would try for minutes to send its logs
            else:
                for sender in (APILogWorker, EventsWorker):
                    sender.drain_all(timeout=10)
