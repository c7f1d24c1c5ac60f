"""Which encoding a text file is in."""

from __future__ import annotations

import codecs


def unicode_encoding(content: bytes) -> str:
    """By the byte-order mark, or else by the zero bytes of the first character, which is ASCII."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    zeros = "".join("x" if octet else "0" for octet in content[:4])
    wide = {"x000": "utf-32-le", "000x": "utf-32-be", "x0x0": "utf-16-le", "0x0x": "utf-16-be"}
    return wide.get(zeros, "utf-8-sig")
