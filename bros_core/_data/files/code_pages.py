"""Guessing the code page of text that is not Unicode."""

import re

_OTHERS = [
    *(
        f"cp{number}"
        for number in (1250, 1251, 1253, 1254, 1255, 1256, 1257, 850, 866, 874, 932, 949)
    ),
    *("mac_roman", "koi8-r", "gb18030", "big5hkscs", "euc_jis_2004"),
]
_LETTER = "A-Za-zÀ-ÖØ-öø-ÿŒœ"
# What other code pages look like when they are read as the Western one.
_NOT_WESTERN = re.compile(
    rf"""[\ufffd¤¦¨¬¯¸ƒˆ˜†‡‹›ŠšŽžŸÐÞðþÝ\u2500-\u25ff]
    | [^\x00-\x7f]{{4}}
    | [a-z][À-Þ]
    | (?<![{_LETTER}])[À-ÿ]{{2,3}}(?![{_LETTER}])
    | [{_LETTER}][^\x00-\x7f{_LETTER}’‘´–—·\xa0\xad°…][{_LETTER}]
    | [{_LETTER}]‚ | [³¹¾][{_LETTER}]
    """,
    re.VERBOSE,
)


def guess_code_page(sample: bytes, western: str = "cp1252") -> str | None:
    """`sample` holds the words that are not ASCII.

    A few labels are too little for statistics, so the commonest code page is taken unless it gives
    nonsense.
    """
    if not _NOT_WESTERN.search(sample.decode(western, "replace")):
        return western
    import chardet

    for guess in chardet.detect_all(sample, True, include_encodings=["cp1252", *_OTHERS]):
        if (name := guess["encoding"]) and "\ufffd" not in sample.decode(name, "replace"):
            return name.lower()
    return None
