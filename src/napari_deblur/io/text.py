"""Bytes as text, in the encodings that editors, spreadsheets and instruments use."""

import codecs

from napari_deblur.errors import DeblurError

_BYTE_ORDER_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}


def decoded(data: bytes) -> str:
    """Digits are the same in every one-byte code page, so only a name can suffer from a wrong guess."""
    encoding = next((name for marks, name in _BYTE_ORDER_MARKS.items() if data.startswith(marks)), None)
    if encoding is None and b"\0" in data:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        if encoding:
            raise DeblurError("it is not text") from None
        return data.decode("cp1252", errors="replace")


def encodable(text: str) -> str:
    """`text` fit to be stored. The name of a file from an old share holds bytes that are not UTF-8."""
    try:
        return decoded(text.encode(errors="surrogateescape").replace(b"\0", b" "))
    except (UnicodeEncodeError, DeblurError):
        return text.encode(errors="replace").decode()
