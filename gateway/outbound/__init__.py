"""All outbound HTTP: httpx's transport interface on a small HTTP/1.1 engine.

httpx's own pool collapses under load, and aiohttp's client costs as much as all the rest of a call.
The parsing here is llhttp's, which uvicorn brings anyway, and TLS is the standard library's.
"""
