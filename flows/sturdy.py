"""Flows whose work outlives the server, ends when cancelled, and takes cases of any size."""

from collections.abc import Callable
from concurrent.futures import Future
from contextvars import ContextVar
from functools import wraps
from typing import Any

from prefect import Flow
from prefect.exceptions import Abort, CancelledRun
from prefect.settings import get_current_settings, temporary_settings
from prefect.states import Cancelled

from gflux.case.case import Case
from gflux.flows.lookout import cancellation_lookout, is_from_server, server_lookout
from gflux.flows.stages import PrefectWatcher, RunCancelledError
from gflux.pipeline.execute.watcher import current_watcher, watching

_LONGEST_SHOWN = 2000  # characters of a parameter; the server refuses a run with large ones

# What the innermost flow's function returned or raised, whether or not the server heard of it.
_outcome: ContextVar["Future[Any] | None"] = ContextVar("outcome", default=None)


class SturdyFlow(Flow[..., Any]):
    """Prefect keeps the record of a run; the work does not depend on it."""

    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        named = {
            name: f"<Case {value.name}>" if isinstance(value, Case) else value
            for name, value in parameters.items()
        }
        return {
            name: value if len(str(value)) <= _LONGEST_SHOWN else f"{str(value)[:_LONGEST_SHOWN]}…"
            for name, value in super().serialize_parameters(named).items()
        }

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        outcome: Future[Any] = Future()
        token = _outcome.set(outcome)
        try:
            return self._call_watched(*args, **kwargs)
        except (CancelledRun, Abort):
            if not outcome.done():
                raise
        except Exception as error:
            if not (outcome.done() and is_from_server(error)):
                raise
            current_watcher().say("the Prefect server has no record of how this run ended")
        finally:
            _outcome.reset(token)
        return outcome.result()

    def _call_watched(self, *args: Any, **kwargs: Any) -> Any:
        with temporary_settings({}):  # a copy, to change
            client = get_current_settings().client
            usual = client.max_retries

            def on_change(is_lost: bool) -> None:
                client.max_retries = 0 if is_lost else usual  # retries would take minutes

            with server_lookout("the work goes on without it", on_change):
                return super().__call__(*args, **kwargs)


def sturdy_flow(run_name: Any) -> Callable[[Callable[..., Any]], SturdyFlow]:
    """Make a function a flow of its own name, in which every stage of the work is a task run."""

    def decorate(function: Callable[..., Any]) -> SturdyFlow:
        @wraps(function)
        def work(*args: Any, **kwargs: Any) -> Any:
            outcome = _outcome.get()
            if outcome is None or outcome.done():  # run by a deployment, or retried
                outcome = Future()
            try:
                with (
                    cancellation_lookout() as cancelled,
                    watching(PrefectWatcher(current_watcher(), cancelled)),
                ):
                    outcome.set_result(function(*args, **kwargs))
            except Exception as error:
                outcome.set_exception(error)
                if isinstance(error, RunCancelledError):
                    return Cancelled(message=str(error))
                raise
            return outcome.result()

        return SturdyFlow(
            work, name=function.__name__, flow_run_name=run_name, persist_result=False
        )

    return decorate
