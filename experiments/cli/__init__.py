"""The ``undershoot`` command. Libraries load only once a command needs them, so help is quick."""

import atexit
import gc
import io
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

from experiments.cli._status import BAD_INPUT, CRASHED, DONE, INTERRUPTED, Finished
from experiments.cli._terminal import say, write

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    if arguments is None:  # a last collection among numba's many objects would delay the exit
        atexit.register(gc.freeze)
    pressed = threading.Event()
    try:
        with _hearing_ctrl_c(pressed), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}")
            status = _run(sys.argv[1:] if arguments is None else arguments)
            write("", sys.stdout)
    except KeyboardInterrupt:
        pressed.set()
    except (OSError, MemoryError) as error:
        say(f"Error: {str(error) or 'out of memory'}")
        status = BAD_INPUT
    except Exception:
        # Python's own status for this is 1, which would read as a refuted claim.
        status = CRASHED
        if not pressed.is_set():  # an interrupted import can fail in any way
            write(traceback.format_exc(), sys.stderr)
            say("Error: this is a fault in undershoot, and says nothing about your claims.")
    if pressed.is_set():
        say("Interrupted.")
        return INTERRUPTED
    return status


def _run(arguments: Sequence[str]) -> int:
    from experiments.cli._app import app

    try:
        app(list(arguments) or ["--help"], prog_name="undershoot")
    except Finished as finished:
        return finished.status
    except SystemExit as stop:  # the parser ends so after help, on a misuse and on a closed pipe
        if isinstance(stop.__context__, BrokenPipeError):
            return DONE
        code = stop.code or DONE
        return int(code) if code in (DONE, BAD_INPUT, INTERRUPTED) else CRASHED
    return DONE


@contextmanager
def _hearing_ctrl_c(pressed: threading.Event) -> Iterator[None]:
    """Note each Ctrl-C, and repeat one that was swallowed by a callback of numba's compiler."""

    def interrupt(*_: object) -> None:
        pressed.set()
        raise KeyboardInterrupt

    def unraisable(failure: "sys.UnraisableHookArgs") -> None:
        if failure.exc_type is KeyboardInterrupt:
            threading.Timer(0.01, signal.raise_signal, [signal.SIGINT]).start()
        elif not pressed.is_set():
            sys.__unraisablehook__(failure)

    with ExitStack() as restore:
        usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if usual and threading.current_thread() is threading.main_thread():
            restore.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, interrupt))
            restore.callback(setattr, sys, "unraisablehook", sys.unraisablehook)
            sys.unraisablehook = unraisable
        yield
