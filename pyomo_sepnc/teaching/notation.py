"""How names, numbers and operations are spelled: in plain text, and in LaTeX."""

from __future__ import annotations

import re
import unicodedata
from fractions import Fraction
from typing import Any

from pyomo_sepnc.display import number_text

_ESCAPES = {
    **{letter: f"\\{letter}" for letter in "#$%&_{}"},
    **{"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}", "|": r"\textbar{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "`": r"\textasciigrave{}", '"': r"\texttt{\char34}", "\n": " "},
    **{"≤": r"\ensuremath{\le}", "≥": r"\ensuremath{\ge}", "−": "-"},
}
_LATIN_LOOKING = "ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo"


def _greek(letter: str) -> str | None:
    match = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, ""))
    if match is None or not "Α" <= letter <= "ω":
        return None
    if letter in _LATIN_LOOKING[0]:
        return letter.translate(str.maketrans(*_LATIN_LOOKING))
    word = match[2].lower().replace("lamda", "lambda")
    return f"\\{word if match[1] == 'SMALL' else word.capitalize()}"


def escaped(text: str) -> str:
    """For LaTeX's text mode."""
    return "".join(rf"\ensuremath{{{_greek(c)}}}" if _greek(c) else _ESCAPES.get(c, c) for c in text)


class Plain:
    """Each pattern is filled with operands that are already written."""

    beside, times = " ", " · "
    relations = {"<=": "≤", ">=": "≥", "==": "=", "<": "<"}
    group, power, quotient, absolute, dots = "({})", "{}^{}", "{}/{}", "|{}|", "…"
    sets_apart = False  # whether exponents and fractions are set off without brackets

    def words(self, text: str) -> str:
        return text

    def name(self, text: str) -> str:
        return text

    def number(self, number: Any) -> str:
        return number_text(number, 6)

    def product(self, first: str, second: str) -> str:
        """Two numbers side by side would read as one."""
        return first + (self.times if re.match(r"\{*\d|\\frac", second) else self.beside) + second

    def call(self, function: str, *operands: str) -> str:
        return f"{function}({', '.join(operands)})"


class Latex(Plain):
    beside, times = r"\,", r" \cdot "
    relations = {"<=": r"\le", ">=": r"\ge", "==": "=", "<": "<"}
    group, power, quotient = r"\left({}\right)", "{{{}}}^{{{}}}", r"\frac{{{}}}{{{}}}"
    absolute, dots = r"\left|{}\right|", r"\dots"
    sets_apart = True

    def words(self, text: str) -> str:
        return rf"\text{{{escaped(text)}}}"

    def name(self, text: str) -> str:
        """An index becomes a subscript, so λ[x[1],0] is λ_{x_1,0}. Any other name stays as it is written."""
        indexed = re.fullmatch(r"([^\[\]]+)\[(.+)\]", text)
        parts = _indices(indexed[2]) if indexed else None
        if indexed and parts:
            return f"{self.name(indexed[1])}_{{{','.join(map(self.name, parts))}}}"
        if re.fullmatch(r"[A-Za-z]|-?[0-9]+", text):
            return text
        return (_greek(text) if len(text) == 1 else None) or self.words(text)

    def number(self, number: Any) -> str:
        if isinstance(number, Fraction) and number.denominator != 1:
            return rf"{'-' * (number < 0)}\tfrac{{{abs(number.numerator)}}}{{{number.denominator}}}"
        text = re.sub(r"e\+?(-?)0*(\d+)", r"\\cdot 10^{\1\2}", super().number(number))
        return text.replace("inf", r"\infty")

    def call(self, function: str, *operands: str) -> str:
        if function == "sqrt":
            return rf"\sqrt{{{operands[0]}}}"
        return rf"\operatorname{{{self.words(function)}}}{self.group.format(', '.join(operands))}"


def _indices(text: str) -> list[str] | None:
    """The parts between the outermost commas; None if the brackets do not pair up."""
    parts, depth = [""], 0
    for letter in text:
        depth += (letter == "[") - (letter == "]")
        if depth < 0:
            return None
        if letter == "," and not depth:
            parts.append("")
        else:
            parts[-1] += letter
    return None if depth else parts
