"""Text for a terminal or a file that does not have every character."""


def with_plain_signs(text: str, encoding: str | None) -> str:
    """Spell "≤" as "<=" if the encoding lacks it."""
    try:
        "≤".encode(encoding or "utf-8")
    except UnicodeEncodeError:
        return text.replace("≤", "<=")
    return text


def encodable(text: str, stream: object) -> str:
    """Text that the stream can take. Apart from "≤", a character that it lacks becomes "?"."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return with_plain_signs(text, encoding).encode(encoding, "replace").decode(encoding)
