"""Reads R's spellings in a formula: translated where they mean the same, and otherwise refused with the one to use."""

from __future__ import annotations

import ast
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass

from bayesurv.errors import FormulaError

_RENAMED = {"as.factor": "factor", "strat": "strata", "pmin": "minimum", "pmax": "maximum", "ceiling": "ceil"}
RESERVED = ("c", "cluster", "factor", "relevel", "strata", *_RENAMED)
"""Functions that the parser reads itself, so that no term can have their names."""

_NUMBER = "x itself, since true and false count as 1 and 0"
_INSTEAD = {
    "as.character()": "C(x)",
    "as.integer()": _NUMBER,
    "as.logical()": "I(x != 0)",
    "as.numeric()": _NUMBER,
    "as.ordered()": "C(x, contr.poly)",
    "cut()": "I(x > 50) + I(x > 70), or make the column with pandas.cut",
    "frailty.gamma()": "frailty(id)",
    "frailty.gaussian()": "(1 | id)",
    "ifelse()": "the comparison itself, as in I(x > 50), or a product such as I(y * (x > 50))",
    "interaction()": "a * b, or strata(a, b)",
    "is.na()": "a column of your own, made with pandas.isna",
    "lsp()": "bs(x, knots=[...], degree=1)",
    "mean()": "center(x) for x - mean(x)",
    "nsk()": "cr(x, df=...)",
    "ordered()": "C(x, contr.poly)",
    "pol()": "poly(x, 2, raw=True)",
    "pspline()": "s(x), whose penalty is estimated",
    "ridge()": "the terms themselves, with priors={'coef': Prior('Normal', mu=0, sigma=...)}",
    "te()": "s(x) + s(y), or s(x, by=y)",
    "tt()": "varying(x)",
    "%%": "a % b",
    "%/%": "a // b",
    "&&": "a & b",
    "||": "a | b",
}
_OPENING = re.compile(r"([\w.]+)\s*([(=])")
_RANGE = re.compile(r"(\d{1,3}):(\d{1,3})")


def _respelt(token: str, terms: Collection[str]) -> str:
    """A function's or an argument's name, or a range such as ``1:3``, as Python can read it."""
    opening = _OPENING.fullmatch(token)
    if opening and opening[2] == "(" and opening[1] in terms:
        return token
    if (habit := f"{opening[1]}()" if opening and opening[2] == "(" else token) in _INSTEAD:
        raise FormulaError(f"In place of R's {habit}, write {_INSTEAD[habit]}.")
    if opening and opening[2] == "(":
        return f"{_RENAMED[opening[1]]}(" if opening[1] in _RENAMED else token
    if opening:
        return token.replace(".", "_")
    if ends := _RANGE.fullmatch(token):
        first, last = int(ends[1]), int(ends[2])
        step = 1 if first <= last else -1
        return str(list(range(first, last + step, step)))
    return token


@dataclass
class _Bracket:
    """Whether an open bracket lies within a function's arguments, and how many ``!`` in it await their end."""

    in_call: bool
    negations: int = 0


def translate_tokens(tokens: Iterable[str], terms: Collection[str]) -> Iterator[str]:
    """The tokens, with those that Python cannot parse replaced so that R's order of operations is kept.

    ``!`` reaches as far as the next ``&`` or ``|``. ``%in%`` becomes ``@``, which binds as tightly and which
    `translate_tree` reads. Outside a function's arguments both are left alone, since ``a %in% b`` there nests terms.
    A call of one of the ``terms`` is never taken for a function of R's.
    """
    brackets = [_Bracket(in_call=False)]
    for token in (_respelt(each, terms) for each in tokens):
        innermost = brackets[-1]
        if token in ("&", "|", ",", ")", "]", "}"):
            yield from ")" * innermost.negations
            innermost.negations = 0
        if token == "!" and innermost.in_call:
            innermost.negations += 1
            yield from ("(", "not ")
        elif token == "%in%" and innermost.in_call:
            yield "@"
        else:
            yield token
        if token[-1] in "([{":
            brackets.append(_Bracket(in_call=innermost.in_call or token != "("))
        elif token in (")", "]", "}") and len(brackets) > 1:
            brackets.pop()


def _called(node: ast.AST) -> str | None:
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def _categorical(x: ast.expr, arguments: list[ast.expr], keywords: list[ast.keyword]) -> ast.Call:
    """``C(x, ...)``. If ``x`` is such a call already, its options are kept."""
    if isinstance(x, ast.Call) and _called(x) == "C":
        return ast.Call(x.func, [*x.args, *arguments], [*x.keywords, *keywords])
    return ast.Call(ast.Name("C"), [x, *arguments], keywords)


def _relevel(call: ast.Call) -> ast.Call:
    stated = [*call.args[1:], *(keyword.value for keyword in call.keywords if keyword.arg == "ref")]
    named = len(stated) == 1 and isinstance(stated[0], ast.Constant) and isinstance(stated[0].value, str)
    if not named or len(call.args) + len(call.keywords) != 2:
        raise FormulaError(
            "relevel() needs the reference level in quotes, since R reads a number as a position among the levels. "
            "Or write C(x, reference=...)."
        )
    return _categorical(call.args[0], [], [ast.keyword("reference", stated[0])])


def _with_bounds(call: ast.Call) -> ast.Call:
    """A spline's ``Boundary.knots`` as its two bounds."""
    keywords: list[ast.keyword] = []
    for keyword in call.keywords:
        if keyword.arg == "Boundary_knots" and isinstance(keyword.value, ast.List) and len(keyword.value.elts) == 2:
            keywords += map(ast.keyword, ("lower_bound", "upper_bound"), keyword.value.elts)
        else:
            keywords.append(keyword)
    return ast.Call(call.func, call.args, keywords)


def _without_coding(argument: ast.expr) -> ast.expr:
    """``x`` for a plain ``C(x)``, where values are labels in any case."""
    plain = isinstance(argument, ast.Call) and len(argument.args) == 1 and not argument.keywords
    return argument.args[0] if isinstance(argument, ast.Call) and _called(argument) == "C" and plain else argument


class _Translation(ast.NodeTransformer):
    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        if not isinstance(node.op, ast.MatMult):
            return node
        if isinstance(node.left, ast.BinOp) and isinstance(node.left.op, ast.Mult | ast.Div | ast.FloorDiv | ast.Mod):
            raise FormulaError("Beside a product, write %in% as 'in' and with brackets, as in a * (x in (1, 2)).")
        return ast.Compare(node.left, [ast.In()], [node.right])

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        match _called(node), node.args:
            case "c", items if not node.keywords:
                parts = (item.elts if isinstance(item, ast.List) else [item] for item in items)
                return ast.List([item for part in parts for item in part])
            case "C", [x, *options]:
                return _categorical(x, options, node.keywords)
            case "factor", [x]:
                return _categorical(x, [], node.keywords)
            case "factor", [x, levels]:
                return _categorical(x, [], [ast.keyword("levels", levels), *node.keywords])
            case "factor", _:
                raise FormulaError("factor() takes a column and perhaps its levels here, and no labels.")
            case "relevel", [_, *_]:
                return _relevel(node)
            case "ns" | "bs", _:
                return _with_bounds(node)
            case "strata" | "frailty", labels:
                return ast.Call(node.func, [_without_coding(each) for each in labels], node.keywords)
        return node


def translate_tree(tree: ast.expr) -> ast.expr:
    """An expression with ``c()``, ``factor()``, ``relevel()`` and ``%in%`` as lists, ``C()`` and ``in``."""
    translated: ast.expr = _Translation().visit(tree)
    return translated
