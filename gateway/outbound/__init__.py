"""All outbound HTTP: a small HTTP/1.1 client, which is also an httpx transport.

httpx's own pool collapses under load, and aiohttp's client costs as much as all the rest of a call.

From the top down:

    messages     the request and the response, which `adapters` turns into httpx's and back
    transport    sends a request, and decides whether it may be sent again
    bodies       hands the response body to the caller, decompressed
    pool         keeps the idle connections to one server
    dialing      opens a connection, through the proxy that `proxies` finds in the environment
    connection   carries one exchange at a time, and reads the response with `parser`
    tls, tcp     move the bytes
"""
