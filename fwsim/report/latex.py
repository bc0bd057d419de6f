"""Text as LaTeX that pdfLaTeX compiles, Greek letters and the usual signs included."""

import re
import unicodedata

_ESCAPES = {each: "\\" + each for each in "&%$#_{}"}
_ESCAPES |= {each: "{" + each + "}" for each in "[]*"}  # after \\, these would be read as its arguments
_WORDS = {
    "\\": "textbackslash",
    "~": "textasciitilde",
    "^": "textasciicircum",
    "<": "textless",
    ">": "textgreater",
    "|": "textbar",
    "`": "textasciigrave",
    '"': "textquotedbl",
}
_ESCAPES |= {sign: f"\\{word}{{}}" for sign, word in _WORDS.items()}
_SIGNS = {
    "−": "-",
    "≤": r"\le",
    "≥": r"\ge",
    "≈": r"\approx",
    "≠": r"\ne",
    "∞": r"\infty",
    "√": r"\surd",
    "∝": r"\propto",
}
_SIGNS |= {"\N{PRIME}": "'", "\N{GREEK SMALL LETTER FINAL SIGMA}": r"\varsigma", "ε": r"\varepsilon", "φ": r"\varphi"}
_CAPITALS = {"GAMMA", "DELTA", "THETA", "LAMDA", "XI", "PI", "SIGMA", "UPSILON", "PHI", "PSI", "OMEGA"}
_ESCAPES |= {sign: f"${mathematics}$" for sign, mathematics in _SIGNS.items()}
_ESCAPES |= {raised: rf"\textsuperscript{{{sign}}}" for raised, sign in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁺", "0123456789+", strict=True)}
_ESCAPES |= {lowered: rf"\textsubscript{{{digit}}}" for lowered, digit in zip("₀₁₂₃₄₅₆₇₈₉", "0123456789", strict=True)}
_ESCAPES |= {"⁻": r"\textsuperscript{$-$}"}
# LaTeX knows these without help: Western and Central European letters, and common punctuation.
_KNOWN = re.compile(r"[ -~\xa0-\u0125\u0128-\u0137\u0139-\u013e\u0141-\u0148\u014a-\u0165\u0168-\u017e–—‘’“”…‰€→]*")  # noqa: RUF001


def latex_text(text: str) -> str:
    escaped = "".join(_ESCAPES.get(each) or _greek(each) for each in unicodedata.normalize("NFC", text))
    return re.sub(r"([-,'])(?=\1)", r"\1{}", escaped)  # or else --out would print as a dash


def _greek(letter: str) -> str:
    found = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, ""))
    if not found or not "\u0391" <= letter <= "\u03c9" or found[2] == "OMICRON":
        return letter
    name = found[2].lower().replace("lamda", "lambda")
    if found[1] == "SMALL":
        return f"$\\{name}$"
    if found[2] in _CAPITALS:
        return f"$\\{name.capitalize()}$"
    return letter


def needs_unicode_engine(latex: str) -> bool:
    return not all(map(_KNOWN.fullmatch, latex.split("\n")))
