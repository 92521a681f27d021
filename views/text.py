"""Making users' names fit to draw."""


def readable(text: str) -> str:
    """The text, with any bytes of a file's name that the locale could not decode read as UTF-8.

    Python keeps such bytes as lone surrogates, which neither matplotlib nor a UTF-8 file accepts.
    """
    try:
        return text.encode(errors="surrogateescape").decode(errors="replace")
    except UnicodeEncodeError:  # a surrogate that stands for no byte
        return text.encode(errors="replace").decode()
