"""Text for a terminal or a file that does not have every character."""


def with_plain_signs(text: str, encoding: str | None) -> str:
    """The signs that we print, spelled in ASCII where the encoding lacks them."""
    try:
        "≤".encode(encoding or "utf-8")
    except UnicodeEncodeError:
        return text.replace("≤", "<=")
    return text


def encodable(text: str, stream: object) -> str:
    """Any other character that the stream lacks, as in a label, becomes a question mark."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return with_plain_signs(text, encoding).encode(encoding, "replace").decode(encoding)
