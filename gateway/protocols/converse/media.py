"""Images, documents, audio and video. Only inline data is taken.

Bedrock can also read from S3, but would do so with the operator's credentials on any caller's behalf.
"""

import re
from collections import Counter
from pathlib import PurePosixPath

from ...basics.errors import quoted
from ...basics.jsonio import Json
from ..wire.data_urls import Inline, inline_in
from ..wire.shapes import Untranslatable

# How each format's base64 begins. Bedrock refuses an image that is labelled wrongly, and OpenAI does not.
_IMAGE_OPENINGS = {"/9j/": "jpeg", "iVBORw0KGgo": "png", "R0lGOD": "gif", "UklGR": "webp"}
_IMAGES = {"image/jpg": "jpeg", **{f"image/{name}": name for name in _IMAGE_OPENINGS.values()}}
_DOCUMENTS = {
    "application/pdf": "pdf",
    "application/msword": "doc",
    "application/vnd.openxmlformats-officedocument.wordprocessingml.document": "docx",
    "application/vnd.ms-excel": "xls",
    "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet": "xlsx",
    "application/json": "txt",
    "application/xml": "txt",
    "text/csv": "csv",
    "text/html": "html",
    "text/markdown": "md",
    "text/plain": "txt",
}
_VIDEOS = {
    "video/mp4": "mp4",
    "video/mpeg": "mpeg",
    "video/quicktime": "mov",
    "video/webm": "webm",
    "video/x-matroska": "mkv",
    "video/x-flv": "flv",
    "video/x-ms-wmv": "wmv",
    "video/3gpp": "three_gp",
}
_NOT_IN_A_NAME = re.compile(r"[^A-Za-z0-9()\[\]-]+")
_LONGEST_NAME = 180  # Bedrock takes 200, and a number may be added


class Media:
    """For one conversation, in which no two documents may have the same name."""

    def __init__(self) -> None:
        self._taken: set[str] = set()
        self._repeats: Counter[str] = Counter()

    def block_of(self, part: Json) -> Json:
        """Raises `Untranslatable`, or one of `WRONG_SHAPE`."""
        match kind := part["type"]:
            case "image_url" | "video_url":
                url = part[kind] if isinstance(part[kind], str) else part[kind]["url"]
                return self._block(_inline(url), "")
            case "input_audio":
                return _medium("audio", part[kind]["format"], part[kind]["data"])
            case "file" if data := part[kind].get("file_data"):
                # Some clients send bare base64, in which there is no colon.
                inline = _inline(data) if ":" in data[:10] else Inline("", data)
                return self._block(inline, part[kind].get("filename") or "")
            case "file":
                raise Untranslatable("A file given by its id or address", "messages", "Send its data.")
        raise Untranslatable(f"Content of the type {quoted(str(kind))}", "messages")

    def _block(self, inline: Inline, filename: str) -> Json:
        if image_format := _image_format(inline):
            return _medium("image", image_format, inline.base64)
        if inline.media_type in _VIDEOS:
            return _medium("video", _VIDEOS[inline.media_type], inline.base64)
        path = PurePosixPath(filename[-1000:])
        block = _medium("document", _document_format(inline, path.suffix[1:].lower()), inline.base64)
        block["document"]["name"] = self._new_name(path.stem)
        return block

    def _new_name(self, stem: str) -> str:
        """It depends only on what came before, so a growing conversation keeps its prompt cache."""
        wanted = _NOT_IN_A_NAME.sub(" ", stem[:_LONGEST_NAME]).strip() or "document"
        name = wanted
        while name in self._taken:
            self._repeats[wanted] += 1
            name = f"{wanted} ({self._repeats[wanted] + 1})"
        self._taken.add(name)
        return name


def _inline(url: str) -> Inline:
    inline = inline_in(url)
    if inline is None:
        hint = "Bedrock fetches nothing, and nor does the gateway. Send a base64 data URL."
        raise Untranslatable("An image or a file given by its address", "messages", hint)
    return inline


def _image_format(inline: Inline) -> str | None:
    if inline.media_type and not inline.media_type.startswith(("image/", "application/octet-stream")):
        return None
    for opening, image_format in _IMAGE_OPENINGS.items():
        if inline.base64.startswith(opening):
            return image_format
    return _IMAGES.get(inline.media_type)


def _document_format(inline: Inline, extension: str) -> str:
    if inline.media_type in _DOCUMENTS:
        return _DOCUMENTS[inline.media_type]
    if extension in _DOCUMENTS.values():
        return extension
    if inline.media_type.startswith("text/"):
        return "txt"
    if inline.base64.startswith("JVBER"):
        return "pdf"
    raise Untranslatable(f"A file of the type {quoted(inline.media_type or extension)}", "messages")


def _medium(kind: str, format: str, base64: str) -> Json:
    return {kind: {"format": format, "source": {"bytes": base64}}}
