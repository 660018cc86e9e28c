"""What the tests share: a scripted provider, a gateway process, and pieces of OpenAI's wire format."""

import json
import select
import socket
import time

PROVIDER_KEY = "sk-provider-0123456789"
USAGE = {"prompt_tokens": 7, "completion_tokens": 3, "total_tokens": 10}
DONE = b"data: [DONE]\n\n"


def user(text):
    return {"role": "user", "content": text}


def system(text):
    return {"role": "system", "content": text}


def assistant(text, **more):
    return {"role": "assistant", "content": text, **more}


def bearer(key):
    return {"authorization": f"Bearer {key}".strip()}


def sse(value, name=None):
    head = f"event: {name}\n" if name else ""
    return f"{head}data: {json.dumps(value, ensure_ascii=False)}\n\n".encode()


def chunk_of(*choices, **more):
    head = {"id": "chatcmpl-1", "object": "chat.completion.chunk", "created": 5, "model": "served"}
    return {**head, "choices": list(choices), **more}


def delta(index=0, finish=None, **fields):
    return sse(chunk_of({"index": index, "delta": fields, "finish_reason": finish}))


OPENING = delta(role="assistant", content="")
STOP = delta(finish="stop")


def completion(text, **message):
    choice = {"index": 0, "message": assistant(text, **message), "finish_reason": "stop"}
    head = {"id": "chatcmpl-1", "object": "chat.completion", "created": 5, "model": "served"}
    return {**head, "choices": [choice], "usage": USAGE}


def failure(message="broken", **more):
    return {"error": {"message": message, "type": "server_error", "param": None, "code": None, **more}}


def text_of(stream):
    with stream:
        return "".join(choice.delta.content or "" for chunk in stream for choice in chunk.choices)


def wait_until(condition, seconds=20):
    """Returns the condition's first true value. The limit only keeps a broken test from hanging."""
    give_up = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < give_up, "the condition never came true"
        time.sleep(0.02)
    return result


def pipe(near, far):
    """Copies between two sockets until either closes."""
    while ready := select.select([near, far], [], [], 30)[0]:
        if not (data := ready[0].recv(65536)):
            return
        (far if ready[0] is near else near).sendall(data)


def unused_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]
