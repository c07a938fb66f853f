"""Which pretrained encoder suits some texts or images."""

import re
from collections.abc import Sequence

ENGLISH = "sentence-transformers/all-MiniLM-L6-v2"
MULTILINGUAL = "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2"
PHOTOGRAPHS = "facebook/dinov2-small"

# Frequent words that are seldom words of the other group.
_ENGLISH_WORDS = re.compile(
    r"the|and|of|to|for|with|that|this|you|your|my|it|are|have|has|not|from|what|how|can|why|at"
)
_OTHER_WORDS = re.compile(
    r"el|los|las|que|por|una|del|es|le|les|des|une|est|je|pas|der|das|und|ist|nicht|ich|ein|eine"
    r"|che|di|il|per|não|uma|het|een|niet|och|att|og|ikke|nie|się|bir|ve|yang|dan|tidak|ja|ei"
)
_WORD = re.compile(r"[^\W\d_]+")


def text_encoder(texts: Sequence[str]) -> str:
    """The English one is better on English and twice as fast, but reads nothing else."""
    english = other = 0
    for text in texts:
        words = _WORD.findall(text[:500].casefold())
        for_english = sum(map(bool, map(_ENGLISH_WORDS.fullmatch, words)))
        against = sum(bool(_OTHER_WORDS.fullmatch(word)) or not word.isascii() for word in words)
        english += for_english > against
        other += against > for_english
    return ENGLISH if english > len(texts) / 5 and other < english / 20 else MULTILINGUAL


def image_encoder(shape: Sequence[int]) -> str | None:
    """None for icons, digits and the like, which are unlike what encoders have seen."""
    return PHOTOGRAPHS if min(shape[:2]) >= (16 if list(shape[2:]) >= [3] else 40) else None
