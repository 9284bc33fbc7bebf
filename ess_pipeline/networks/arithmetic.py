"""The arithmetic of MATPOWER case files: numbers, variables, columns of matrices and a few functions.

Python's parser supplies the tree. Nothing is compiled or run, and whatever is not listed here raises ValueError.
"""

import ast
import re
from typing import Any

import numpy as np

from ess_pipeline.networks.mat_file import Case
from ess_pipeline.networks.size_limits import MAX_MATLAB_EXPRESSION_CHARACTERS

COLUMN_NAMES = (
    "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
    "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
    "MODEL STARTUP SHUTDOWN NCOST COST",
    "PQ PV REF NONE",
)
CONSTANTS = {name: at for names in COLUMN_NAMES for at, name in enumerate(names.split(), 1)} | {
    "pi": np.pi,
    "Inf": np.inf,
    "inf": np.inf,
}
FUNCTIONS = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "tan": np.tan, "acos": np.arccos, "abs": np.abs}
EVERY = "_"  # Stands for MATLAB's colon; no MATLAB name starts with an underscore.


def evaluate(expression: str, variables: Case) -> np.ndarray:
    value = _value(_tree(expression), variables)
    if np.isnan(value).any():
        raise ValueError("not a real number")
    return value


def assign(target: str, value: np.ndarray, variables: Case) -> None:
    """Set a variable, or rows and columns of a matrix."""
    match _tree(target):
        case ast.Name() | ast.Attribute() as name:
            variables[ast.unparse(name)] = value.copy()
        case ast.Call(name, [rows, columns], []):
            matrix = _value(name, variables)
            cells = _cells(matrix, rows, columns, variables)
            if value.size != 1 and value.shape != matrix[cells].shape:
                raise ValueError("the two sides differ in size")
            matrix[cells] = value
        case _:
            raise ValueError("not a variable")


def _tree(expression: str) -> ast.expr:
    if len(expression) > MAX_MATLAB_EXPRESSION_CHARACTERS or "#" in expression:
        raise ValueError("too long")
    text = re.sub(r"\.([*/^])", r"\1", " ".join(expression.split())).replace("^", "**").replace(":", EVERY)
    text = re.sub(r"\[([\w ,]*)\]", lambda found: f"[{','.join(found[1].replace(',', ' ').split())}]", text)
    try:
        return ast.parse(text, mode="eval").body
    except (SyntaxError, RecursionError) as error:
        raise ValueError("not arithmetic") from error


def _value(node: ast.expr, variables: Case) -> np.ndarray:
    match node:
        case ast.Constant(int() | float() as number):
            return np.full((1, 1), float(number))
        case ast.Name() | ast.Attribute() if (known := variables.get(ast.unparse(node))) is not None:
            return known
        case ast.Name(name) if name in CONSTANTS:
            return np.full((1, 1), float(CONSTANTS[name]))
        case ast.List(items) if items:
            return np.array([[_value(item, variables).item() for item in items]])
        case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
            return _value(operand, variables) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(_, ast.Pow(), ast.BinOp(op=ast.Pow()) | ast.UnaryOp(operand=ast.BinOp(op=ast.Pow()))):
            pass  # MATLAB groups a^b^c from the left, and Python from the right.
        case ast.BinOp(left, operator, right):
            return _combine(_value(left, variables), operator, _value(right, variables))
        case ast.Call(ast.Name(name), [argument], []) if name in FUNCTIONS:
            return FUNCTIONS[name](_value(argument, variables))
        case ast.Call(name, [rows, columns], []):
            matrix = _value(name, variables)
            return matrix[_cells(matrix, rows, columns, variables)]
    raise ValueError("not arithmetic")


def _combine(left: np.ndarray, operator: ast.operator, right: np.ndarray) -> np.ndarray:
    """Only where MATLAB's matrix operation is the same as the element-wise one."""
    any_scalar = 1 in (left.size, right.size)
    match operator:
        case ast.Add() if any_scalar or left.shape == right.shape:
            return left + right
        case ast.Sub() if any_scalar or left.shape == right.shape:
            return left - right
        case ast.Mult() if any_scalar:
            return left * right
        case ast.Div() if right.size == 1:
            return left / right
        case ast.Pow() if left.size == right.size == 1:
            return left**right
    raise ValueError("matrix algebra")


def _cells(matrix: np.ndarray, rows: ast.expr, columns: ast.expr, variables: Case) -> Any:
    axes = []
    for node, length in zip((rows, columns), matrix.shape, strict=True):
        is_every = isinstance(node, ast.Name) and node.id == EVERY
        positions = np.arange(length) if is_every else _value(node, variables).ravel() - 1
        if len(positions) > length or not np.isin(positions, np.arange(length)).all():
            raise ValueError("outside the matrix")
        axes.append(positions.astype(int))
    return np.ix_(*axes)
