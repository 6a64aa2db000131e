"""Start the app, on this computer alone."""

import socket
import threading
import webbrowser
from contextlib import suppress

from scrgroup.core._errors import InputError, import_extra
from scrgroup.core._progress import doing

_LOOPBACK = "127.0.0.1"


def open_app(*, port: int | None = None, browser: bool = True) -> None:
    """Serve the app on this computer, print its address, and return after Ctrl-C.

    It needs the extra ``app``. No other computer can reach it, and it reaches none.

    Args:
        port: Where to listen. The default is any that is free.
        browser: Whether to open the page in the default browser.

    Raises:
        InputError: The extra is not installed, or the port cannot be used.
    """
    if port is not None and not 0 <= port <= 65535:
        raise InputError(f"--port must be from 0 to 65535, not {port}")
    with doing(""), suppress(KeyboardInterrupt):  # this wait needs no word
        _serve(port, browser)


def _serve(port: int | None, browser: bool) -> None:
    import_extra("shiny", extra="app", purpose="The app")
    try:
        listener = socket.create_server((_LOOPBACK, port or 0))
    except OSError as error:
        raise InputError(
            f"port {port} cannot be used ({error.strerror}). Choose another, or leave out --port"
        ) from error
    from scrgroup.app._server import serve

    address = f"http://{_LOOPBACK}:{listener.getsockname()[1]}/"
    print(f"scrgroup is at {address}\nKeep this window open. Ctrl-C stops it.", flush=True)
    if browser:  # some browsers do not return until they are closed
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
    with listener:
        serve(listener)
