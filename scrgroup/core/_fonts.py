"""Names in any script, drawn as well as the installed fonts allow."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text


class AnyScriptFigure(Figure):
    """A letter that no font has is drawn as a box, about which a user can do nothing here."""

    def draw(self, renderer: Any) -> None:
        with self._lettered():
            super().draw(renderer)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with self._lettered():  # a tight box is measured outside any drawing
            super().savefig(*arguments, **options)

    @contextmanager
    def _lettered(self) -> Iterator[None]:
        for text in self.findobj(Text):
            if not text.get_text().isascii():
                needed = filter(None, map(_family_for, text.get_text()))
                text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *needed])))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
            yield


@cache
def _family_for(letter: str) -> str | None:
    """An installed font that has it, unless the usual one does."""
    if _has(font_manager.findfont(font_manager.FontProperties()), letter):
        return None
    # Matplotlib's own last resort has a box for every letter.
    fonts = (f for f in font_manager.fontManager.ttflist if not f.name.startswith("Last Resort"))
    upright = (font for font in fonts if font.style == "normal" and font.weight in (400, "normal"))
    ranked = sorted(upright, key=lambda font: ("Sans" not in font.name, font.name))
    return next((font.name for font in ranked if _has(font.fname, letter)), None)


def _has(file: str, letter: str) -> bool:
    try:
        return bool(font_manager.get_font(file).get_char_index(ord(letter)))
    except (OSError, RuntimeError):  # removed since it was listed, or a font of bitmaps
        return False
