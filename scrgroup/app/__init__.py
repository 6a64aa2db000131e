"""The local web page. It turns what the user chose into commands, and shows what they give."""

__all__: list[str] = []
