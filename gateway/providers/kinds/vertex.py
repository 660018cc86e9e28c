"""Google Cloud's Vertex AI, which serves Gemini, and Claude in Anthropic's protocol."""

from collections.abc import Mapping

from ...basics import jsonio
from ...protocols.embeddings import EmbeddingApi, VertexContentEmbeddings, VertexPredictedEmbeddings
from ...protocols.fit import Profile
from ...protocols.wire.shapes import Untranslatable
from .anthropic import VERSION
from .base import Destination
from .cloud import invalid_model, path_segment
from .gemini import Gemini

_VERSION_ON_VERTEX = "vertex-2023-10-16"  # its name for `VERSION`


class Vertex(Gemini):
    protocols = ("gemini", "messages")
    protocol_follows_model = True
    lists_models = False

    def protocol_of(self, model: str) -> str:
        return "messages" if _is_claude(model) else "gemini"

    def address(self, to: Destination) -> str:
        if not to.model:
            raise Untranslatable(f"A call to `{to.endpoint}`")
        if to.endpoint == "messages":
            model = f"{self._location('v1')}/{_resource_of(to.model)}"
            return self._method_of(model, "streamRawPredict" if to.is_stream else "rawPredict")
        return self._method_of(f"{self._location('v1beta1')}/{_resource_of(to.model)}", to.endpoint)

    def wrap(self, endpoint: str, content: bytes, headers: dict[str, str]) -> bytes:
        if endpoint != "messages":
            return content
        version = self.api_version(headers)
        headers.pop("anthropic-version", None)
        try:
            body, _ = jsonio.load_exactly(content)
        except ValueError:
            raise Untranslatable("A request that is nested this deeply") from None
        body.pop("model", None)
        body["anthropic_version"] = _VERSION_ON_VERTEX if version == VERSION else version
        return jsonio.dumps(body)

    def api_version(self, headers: Mapping[str, str]) -> str | None:
        return max(headers.get("anthropic-version", VERSION), VERSION)

    def profile(self, protocol: str) -> Profile:
        if protocol == "messages":
            return Profile(default_max_tokens=self._config.default_max_tokens, takes_anthropic_blocks=True)
        return super().profile(protocol)

    def embedding_api(self, model: str) -> EmbeddingApi | None:
        if _is_claude(model):
            return None
        name = model.rpartition("/")[2]
        if not name.startswith("gemini"):
            return VertexPredictedEmbeddings()
        is_first_generation = name.startswith(("gemini-embedding-001", "gemini-embedding-exp"))
        return VertexPredictedEmbeddings(most_texts=1) if is_first_generation else VertexContentEmbeddings()

    def _location(self, version: str) -> str:
        if "/projects/" in self._root:
            return self._root
        root = self._with_version(version)
        if not self._config.project:  # an API key of the express mode implies its project
            return root
        return f"{root}/projects/{self._config.project}/locations/{self._config.region or 'global'}"


def _is_claude(model: str) -> bool:
    return model.rpartition("/")[2].lower().startswith("claude")


def _resource_of(model: str) -> str:
    match model.split("/"):
        case ["endpoints", tuned_model]:
            return f"endpoints/{path_segment(tuned_model)}"
        case [name] | ["models", name]:
            publisher = "anthropic" if _is_claude(name) else "google"
        case [publisher, name] | ["publishers", publisher, "models", name]:
            pass
        case _:
            raise invalid_model(model)
    return f"publishers/{path_segment(publisher)}/models/{path_segment(name)}"
