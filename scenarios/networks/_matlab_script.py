"""Reading the assignments of a MATPOWER .m file without running it.

Many published cases convert ohms and kW in statements after their tables, so the tables alone mislead.

Those may assign to variables, fields and `table(rows, columns)`, with ranges and `end`. They may use
arithmetic without matrix products, some elementary functions, and the column names of `idx_bus` and its like.
Any other statement is refused with its line.
"""

import math

import numpy as np

from scenarios.base import Floats
from scenarios.networks._matlab_expression import Evaluator, scalar
from scenarios.networks._matlab_tokens import MatlabError, Tokens


def _numbered(names: str, numbers: list[int]) -> dict[str, int]:
    return dict(zip(names.split(), numbers, strict=True))


# What MATPOWER's index functions return, in order.
INDEX_FUNCTIONS = {
    "idx_bus": _numbered(
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN"
        " LAM_P LAM_Q MU_VMAX MU_VMIN",
        [*range(1, 5), *range(1, 18)],
    ),
    "idx_brch": _numbered(
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF MU_ST"
        " ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    ),
    "idx_gen": _numbered(
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN"
        " PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        [*range(1, 11), *range(22, 26), *range(11, 22)],
    ),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", [1, 2, *range(1, 6)]),
}
_SEPARATORS = (";", ",", "\n")


def case_fields(source: str) -> dict[str, Floats | str]:
    """The fields of the case that the source defines. Raises MatlabError at a statement that is not read."""
    tokens = Tokens(source)
    evaluator = Evaluator(tokens)
    _skip_separators(tokens)
    outputs = _header(tokens) if tokens.accept("function") else ["mpc"]
    try:
        with np.errstate(all="ignore"):  # Inf and NaN are legal, and refused where the network needs a number
            _body(evaluator)
    except RecursionError:
        raise MatlabError("brackets are nested too deeply", tokens.now.line) from None
    if len(outputs) > 1:  # format 1 returns the tables one by one
        return {name: value for name, value in evaluator.variables.items() if name in outputs}
    prefix = f"{outputs[0]}."
    named = evaluator.variables.items()
    return {name.removeprefix(prefix): value for name, value in named if name.startswith(prefix)}


def _skip_separators(tokens: Tokens) -> None:
    while tokens.accept(*_SEPARATORS):
        pass


def _header(tokens: Tokens) -> list[str]:
    outputs = _names(tokens) if tokens.accept("[") else [tokens.name()]
    tokens.expect("=")
    tokens.name()
    _skip_empty_arguments(tokens)
    return outputs


def _skip_empty_arguments(tokens: Tokens) -> None:
    if tokens.accept("("):
        tokens.expect(")")


def _names(tokens: Tokens) -> list[str]:
    names: list[str] = []
    while not (names and tokens.accept("]")):
        names.append("~" if tokens.accept("~") else tokens.name())
        tokens.accept(",")
    return names


def _body(evaluator: Evaluator) -> None:
    tokens = evaluator.tokens
    _skip_separators(tokens)
    while tokens.now.kind != "eof" and not tokens.accept("return"):
        if tokens.accept("end", "endfunction"):
            _skip_separators(tokens)
            tokens.expect("")
            return
        _statement(evaluator)
        if tokens.now.text not in ("", *_SEPARATORS):
            raise tokens.unexpected()
        _skip_separators(tokens)


def _statement(evaluator: Evaluator) -> None:
    tokens, variables = evaluator.tokens, evaluator.variables
    if tokens.accept("define_constants"):
        for columns in INDEX_FUNCTIONS.values():
            variables |= {name: scalar(number) for name, number in columns.items()}
    elif tokens.accept("["):
        variables |= _column_numbers(tokens)
    elif tokens.ahead.text == "(" and tokens.now.text in variables:
        _assign_part(evaluator, tokens.name())
    elif tokens.ahead.text == "=":
        name = tokens.name()
        tokens.take()
        if "." not in name and any(other.startswith(f"{name}.") for other in variables):
            raise tokens.error(f"{name} is overwritten")
        variables[name] = _value(evaluator)
    else:
        raise tokens.error("this statement is not understood: only assignments of arithmetic are read")


def _column_numbers(tokens: Tokens) -> dict[str, Floats]:
    names = _names(tokens)
    tokens.expect("=")
    function = tokens.name()
    _skip_empty_arguments(tokens)
    numbers = INDEX_FUNCTIONS.get(function, {}).values()
    if len(names) > len(numbers):
        raise tokens.error(f"{function:.40} is not a known function with {len(names)} outputs")
    return {name: scalar(number) for name, number in zip(names, numbers, strict=False)}


def _value(evaluator: Evaluator) -> Floats | str:
    tokens = evaluator.tokens
    if tokens.now.kind == "text":
        return tokens.take().text[1:-1]
    if not tokens.accept("{"):
        return evaluator.expression()
    while not tokens.accept("}"):  # names of buses and fuels, which the model does not need
        if tokens.now.kind not in ("text", "number") and tokens.now.text not in _SEPARATORS:
            raise tokens.unexpected()
        tokens.take()
    return "cell array"


def _assign_part(evaluator: Evaluator, name: str) -> None:
    """name(rows, columns) = value. As in MATLAB, the table grows with zeros to hold it."""
    old = evaluator.matrix_named(name)
    rows, columns = evaluator.subscripts(old.shape)
    evaluator.tokens.expect("=")
    value = evaluator.expression()
    part = (rows.size, columns.size)
    if value.size != 1 and value.shape != part and not (1 in part and value.shape == part[::-1]):
        raise evaluator.tokens.error(f"a value of size {value.shape} is assigned to a part of size {part}")
    shape = (max(old.shape[0], rows.max(initial=-1) + 1), max(old.shape[1], columns.max(initial=-1) + 1))
    evaluator.spend(math.prod(shape))
    table = np.zeros(shape)
    table[: old.shape[0], : old.shape[1]] = old
    table[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(part)
    evaluator.variables[name] = table
