"""Stands in for `python SCRIPT ARGUMENTS...` with torch and transformers already imported, which takes most of the time
of a small conversion. Each script still gets a fresh process, with the caller's environment and streams.

Usage: warm_python.py SOCKET serves until its input ends. warm_python.py SOCKET [-B] [-u] SCRIPT ARGUMENTS... calls it.
"""

import json
import os
import runpy
import select
import signal
import socket
import sys
import traceback


def serve(path):
    os.environ["HF_HUB_OFFLINE"] = "1"
    from transformers import AutoConfig, AutoModel, AutoTokenizer  # noqa: F401

    for name in os.environ["WARM_MODULES"].split():
        __import__(name)

    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    server = socket.create_server(path, family=socket.AF_UNIX)
    print("ready", flush=True)
    while server in select.select([server, sys.stdin], [], [])[0]:
        with server.accept()[0] as caller:
            if os.fork() == 0:
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                caller.send(bytes([run(caller)]))
                os._exit(0)


def run(caller):
    _, streams, *_ = socket.recv_fds(caller, 1, 3)
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
    sys.argv, environment = json.loads(caller.makefile().readline())
    os.environ.clear()
    os.environ.update(environment)
    sys.path[0] = os.path.dirname(sys.argv[0])
    try:
        if sys.argv[0] == "-c":
            exec(sys.argv[1], {})
        else:
            runpy.run_path(sys.argv[0], run_name="__main__")
    except SystemExit as stop:
        return int(bool(stop.code))
    except Exception:
        traceback.print_exc()
        return 1
    return 0


def call(path, arguments):
    with socket.socket(socket.AF_UNIX) as server:
        server.connect(path)
        socket.send_fds(server, [b"."], [0, 1, 2])
        request = [[it for it in arguments if it not in ("-B", "-u")], dict(os.environ)]
        server.sendall(json.dumps(request).encode() + b"\n")
        sys.exit((server.recv(1) or b"\1")[0])


if __name__ == "__main__":
    if sys.argv[2:]:
        call(sys.argv[1], sys.argv[2:])
    else:
        serve(sys.argv[1])
