"""One owner's view of the prompt library."""

import jwt

from . import bearer

SECRET = "a secret of more than thirty-two bytes"
PROMPTS = "/console/api/prompts"


def token(subject, **claims):
    return jwt.encode({"sub": subject, **claims}, SECRET)


class Owner:
    def __init__(self, gateway, name, headers=None):
        self.http = gateway.http
        self.name = name
        self.headers = bearer(token(name)) if headers is None else headers

    def send(self, method, path, **fields):
        return self.http.request(method, path, json=fields or None, headers=self.headers)

    def create(self, name, prompt="text", **fields):
        reply = self.send("POST", PROMPTS, name=name, prompt=prompt, ownerId=self.name, **fields)
        assert reply.status_code == 201, reply.text
        return reply.json()["data"]["id"]

    def edit(self, id, **fields):
        return self.send("PUT", f"{PROMPTS}/{id}", **fields)

    def detail(self, id, **query):
        return self._get("detail", id=id, **query)

    def overview(self, **query):
        return self._get("overview", **query)

    def page(self, **query):
        return self.overview(**query).json()["data"]

    def names(self, **query):
        return [item["name"] for item in self.page(**query)["items"]]

    def _get(self, what, **query):
        params = {"type": "personal", **query}
        return self.http.get(f"/console/api/prompt/{what}", params=params, headers=self.headers)
