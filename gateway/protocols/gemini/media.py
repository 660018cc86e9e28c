"""The parts of a chat message as Gemini's parts. An address is handed to Google, and never fetched here."""

import mimetypes
import re
from pathlib import PurePosixPath
from typing import Any

from ...basics.errors import quoted
from ...basics.jsonio import Json
from ..fit import Fit
from ..wire.data_urls import inline_in
from ..wire.shapes import Untranslatable, parts_of

_ADDRESSES = ("https://", "http://", "gs://")
_PDF = "application/pdf"
# For an address whose ending tells nothing.
_USUAL_TYPES = {"image_url": "image/jpeg", "audio_url": "audio/mpeg", "video_url": "video/mp4"}
_YOUTUBE = re.compile(r"https?://((www|m)\.)?(youtube\.com|youtu\.be)/")
# What Python's table lacks in some versions.
_TYPES_BY_ENDING = {
    ".webp": "image/webp",
    ".flac": "audio/flac",
    ".ogg": "audio/ogg",
    ".m4a": "audio/mp4",
    ".md": "text/plain",
}
_GOOGLES_NAMES = {
    "image/jpg": "image/jpeg",
    "audio/x-wav": "audio/wav",
    "application/json": "text/plain",
    "application/xml": "text/plain",
}


def gemini_parts(content: Any, fit: Fit) -> list[Json]:
    """Gemini refuses an empty text. Raises `Untranslatable`, or one of `WRONG_SHAPE`."""
    parts = [_part(part, fit) for part in parts_of(content)]
    if not fit.rules.messages.cloud_storage and any(map(_is_in_cloud_storage, parts)):
        hint = "The operator can allow it, with `cloud_storage` in a profile."
        raise Untranslatable("A gs:// address", "messages", hint)
    return [part for part in parts if part.get("text") != ""]


def _is_in_cloud_storage(part: Json) -> bool:
    return "fileData" in part and part["fileData"]["fileUri"].startswith("gs://")


def _part(part: Json, fit: Fit) -> Json:
    match kind := part["type"]:
        case "text" | "refusal":
            if not isinstance(part[kind], str):
                raise TypeError
            return {"text": part[kind]}
        case "image_url" | "audio_url" | "video_url":
            medium = {"url": part[kind]} if isinstance(part[kind], str) else part[kind]
            if medium.get("detail") not in (None, "auto"):
                fit.adapt("detail")
            return _medium(medium["url"], _USUAL_TYPES[kind])
        case "input_audio":
            return _data_or_medium(part[kind]["data"], f"audio/{part[kind]['format']}")
        case "file":
            return _file(part["file"])
    raise Untranslatable(f"A part of the type {quoted(str(kind))}", "messages")


def _file(file: Json) -> Json:
    media_type = _type_by_ending(file.get("filename") or "") or _PDF
    if data := file.get("file_data"):
        return _data_or_medium(data, media_type)
    address = file.get("file_url") or file["file_id"]
    if not address.startswith(_ADDRESSES):
        raise Untranslatable("A file given by its id", "messages", "Send its data instead.")
    return _medium(address, media_type)


def _data_or_medium(text: str, usual_type: str) -> Json:
    """These fields may hold bare base64."""
    if text.startswith(("data:", *_ADDRESSES)):
        return _medium(text, usual_type)
    return {"inlineData": {"mimeType": _googles_name(usual_type), "data": text}}


def _medium(url: str, usual_type: str) -> Json:
    if url.startswith(_ADDRESSES):
        path = url.partition("#")[0].partition("?")[0]
        guess = "video/mp4" if _YOUTUBE.match(url) else _type_by_ending(path)
        is_medium = usual_type != _PDF
        if guess and is_medium and guess.startswith("text/"):  # a script that serves the medium
            guess = None
        return {"fileData": {"mimeType": _googles_name(guess or usual_type), "fileUri": url}}
    inline = inline_in(url)
    if inline is None:
        raise Untranslatable("A URL that is not http, https, gs or base64 data", "messages")
    stated = inline.media_type
    media_type = usual_type if stated in ("", "application/octet-stream") else stated
    return {"inlineData": {"mimeType": _googles_name(media_type), "data": inline.base64}}


def _type_by_ending(name: str) -> str | None:
    ending = PurePosixPath(name[-100:]).suffix.lower()
    return _TYPES_BY_ENDING.get(ending) or mimetypes.types_map.get(ending)


def _googles_name(media_type: str) -> str:
    return _GOOGLES_NAMES.get(media_type, media_type)
