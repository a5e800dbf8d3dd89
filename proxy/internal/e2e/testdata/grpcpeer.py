"""Python's grpcio as a server or a client of the service t.T, whose messages are plain bytes.

    grpcpeer.py serve           prints its address, and stops gracefully at SIGTERM
    grpcpeer.py call ADDRESS    makes each kind of call, then repeats unary ones until SIGTERM
"""

import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import grpc

OPTIONS = [("grpc.enable_retries", 0), ("grpc.enable_http_proxy", 0)]
stopping = threading.Event()


def serve():
    handlers = {
        "Echo": grpc.unary_unary_rpc_method_handler(lambda message, _: message),
        "Split": grpc.unary_stream_rpc_method_handler(lambda message, _: iter(message.split())),
        "Join": grpc.stream_unary_rpc_method_handler(lambda messages, _: b"".join(messages)),
        "Chat": grpc.stream_stream_rpc_method_handler(lambda messages, _: (message.upper() for message in messages)),
        "Deny": grpc.unary_unary_rpc_method_handler(lambda _, context: context.abort(grpc.StatusCode.NOT_FOUND, "no such")),
    }
    server = grpc.server(ThreadPoolExecutor(16), [grpc.method_handlers_generic_handler("t.T", handlers)])
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    print(f"listening on 127.0.0.1:{port}", flush=True)
    stopping.wait()
    server.stop(10).wait()


def status_of(method):
    try:
        method(b"", timeout=10)
    except grpc.RpcError as error:
        return error.code().name, error.details()
    return "OK", ""


def call(address):
    channel = grpc.insecure_channel(address, OPTIONS)
    echo = channel.unary_unary("/t.T/Echo")
    assert echo(b"x" * 3_000_000, timeout=10) == b"x" * 3_000_000
    assert list(channel.unary_stream("/t.T/Split")(b"a b", timeout=10)) == [b"a", b"b"]
    assert channel.stream_unary("/t.T/Join")(iter([b"a", b"b"]), timeout=10) == b"ab"
    assert list(channel.stream_stream("/t.T/Chat")(iter([b"a", b"b"]), timeout=10)) == [b"A", b"B"]
    assert status_of(channel.unary_unary("/t.T/Deny")) == ("NOT_FOUND", "no such")
    assert status_of(channel.unary_unary("/other.T/Echo")) == ("UNIMPLEMENTED", "Not Found")
    print("all kinds pass", flush=True)

    def repeat(size):
        while not stopping.is_set():
            try:
                assert echo(b"x" * size, timeout=10) == b"x" * size
            except grpc.RpcError as error:
                # A grpcio server that stops gives this status to calls that no handler has yet, also without a proxy.
                assert error.code() == grpc.StatusCode.CANCELLED, error

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(repeat, range(0, 40_000, 5_000)))


signal.signal(signal.SIGTERM, lambda *_: stopping.set())
if sys.argv[1] == "serve":
    serve()
else:
    call(sys.argv[2])
