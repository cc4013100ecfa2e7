"""What the readers repaired and what they doubt."""

from collections import Counter

SHOWN_PER_KIND = 3


class Messages:
    """Sentences for the user. Thousands of files with the same flaw give a few of them and a count."""

    def __init__(self) -> None:
        self._texts: dict[str, list[str]] = {}
        self._counts: Counter[str] = Counter()

    def add(self, kind: str, text: str) -> None:
        texts = self._texts.setdefault(kind, [])
        if text not in texts:
            self._counts[kind] += 1
            if len(texts) < SHOWN_PER_KIND:
                texts.append(text)

    def sentences(self) -> list[str]:
        sentences = []
        for kind, texts in self._texts.items():
            more = self._counts[kind] - len(texts)
            sentences += [*texts[:-1], texts[-1] + (f" (And {more} more like this.)" if more else "")]
        return sentences


class Findings:
    """`notes` tell of repairs, `warnings` of doubts."""

    def __init__(self) -> None:
        self.notes = Messages()
        self.warnings = Messages()


def counted(number: int, noun: str) -> str:
    """As in "1 frame" and "2,000 frames"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def shortened(text: str, length: int = 60) -> str:
    """A file's own text, quoted, and short and harmless enough for a message."""
    return repr(text if len(text) <= length else text[:length] + "…")


def listing(names: list[str], most: int = 60) -> str:
    return ", ".join(names[:most]) + (", …" if len(names) > most else "")
