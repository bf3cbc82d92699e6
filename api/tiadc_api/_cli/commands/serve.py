"""`tiadc serve`."""

import os
import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from tiadc_api._cli.output import JsonFlag, publish, say


def serve(
    *,
    bench: Annotated[
        list[Path] | None,
        typer.Option(metavar="BENCH.toml", help="A bench to offer besides the simulator. Repeatable."),
    ] = None,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where to listen. Any but loopback needs a token.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="0 takes any free port.")] = 8000,
    data_dir: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER", help="For captures, calibrations and runs. [default: your user's data folder]"
        ),
    ] = None,
    token: Annotated[
        str | None,
        typer.Option(metavar="SECRET", envvar="TIADC_TOKEN", help="The bearer token that clients must send."),
    ] = None,
    allow_host: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Another DNS name by which clients reach the service. Repeatable."),
    ] = None,
    max_upload: Annotated[int, typer.Option(metavar="MIB", min=1, help="The largest upload, in MiB.")] = 512,
    memory: Annotated[
        int,
        typer.Option(metavar="MIB", min=64, help="The memory for numerical work, in MiB. More work waits."),
    ] = 3072,
    quiet: Annotated[
        bool,
        typer.Option("--quiet", help="Show only the log's warnings. tiadc.log in the data folder has all."),
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Start the REST service, and the page for the person at the bench."""
    if "numpy" not in sys.modules:
        # Requests already fill the cores; BLAS threads on top of them only spin.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    import logging

    import platformdirs

    from tiadc_api._service import LogFormat, Settings, prepared

    settings = Settings(
        data_dir=(data_dir or platformdirs.user_data_path("tiadc", appauthor=False)).absolute(),
        benches=bench or (),
        host=host,
        port=port,
        token=token or None,
        allowed_hosts=allow_host or (),
        upload_bytes=max_upload * 2**20,
        memory_bytes=memory * 2**20,
    )
    terminal = logging.StreamHandler()
    terminal.setFormatter(LogFormat())
    terminal.setLevel(logging.WARNING if quiet else logging.INFO)
    logging.basicConfig(handlers=[terminal])
    with suppress(KeyboardInterrupt), prepared(settings) as server:

        def announce() -> None:
            names = server.state.instruments.names
            publish({"url": server.url, "data_dir": str(settings.data_dir), "benches": names}, as_json)
            if not as_json:
                say(f"The page is at {server.url}/ and the API's manual at {server.url}/docs.")
                say(f"Benches: {', '.join(names)}. Data: {settings.data_dir}. Stop with Ctrl-C.")

        # Uvicorn takes the other stop signals. A closed terminal must not leave the RF output on either.
        if (hangup := getattr(signal, "SIGHUP", None)) and signal.getsignal(hangup) == signal.SIG_DFL:
            signal.signal(hangup, server.handle_exit)
        # The event loop waits this long for its turn, several times a request, while a worker runs Python.
        sys.setswitchinterval(0.001)
        server.listen(announce)
