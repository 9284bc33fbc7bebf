"""The matrices of a MATPOWER .m file, with the unit conversions that follow them applied.

pandapower's reader skips those statements, and so takes kilowatts for megawatts and ohms for per unit.
"""

import re
from collections.abc import Iterator

import numpy as np

from ess_pipeline.errors import InputError, some
from ess_pipeline.networks.arithmetic import assign, evaluate
from ess_pipeline.networks.mat_file import Case
from ess_pipeline.networks.size_limits import MAX_MATLAB_STATEMENTS

CONTINUED = "\f"  # A line break that is only white space, and still counts for line numbers.
NOT_CODE = re.compile(r"""'[^'\n]*+'|"[^"\n]*+"|%[^\n]*+|\.\.\.[^\n]*+\n?""")
STATEMENT = re.compile(r"[^\s;](?:(?<=\[)[^\[\]]*+\])?(?:[^;\n\[{]++|\[[^\[\]]*+\]|\{[^{}]*+\}|[\[{])*+")
HEADER = re.compile(r"function\s++(?:(\w++)|\[\s*+(\w++)\s*+\]|\[[^\]]*+\])\s*+=\s*+[\w.-]++\s*+(?:\([^()]*+\))?")
COLUMN_NAMING = re.compile(r"\[[\w\s,~]*+\]\s*+=\s*+idx_(?:bus|brch|gen|cost)|define_constants")
NAME = re.compile(r"[A-Za-z][\w.]*+")


def read_script(text: str, notes: list[str]) -> Case:
    """The case's fields. A statement that is not plain arithmetic is refused by its line."""
    variables: Case = {}
    problems: list[str] = []
    prefix, applied = "mpc.", []
    statements = list(_statements(_code(text)))
    if statements and statements[-1][1] in ("end", "return", "endfunction"):
        statements.pop()
    for position, (line, statement) in enumerate(statements):
        if position == 0 and (header := HEADER.fullmatch(statement)):
            struct = header[1] or header[2]
            prefix = f"{struct}." if struct else ""  # The first format returns the matrices one by one.
        elif not COLUMN_NAMING.fullmatch(statement):
            try:
                if _apply(statement, line, variables):
                    applied.append(line)
            except InputError as error:
                problems += error.problems
            except ValueError:
                problems.append(
                    f"line {line}: {' '.join(statement[:80].split())!r} is not plain arithmetic on known values, and "
                    "no code is run. Remove it, or run the case in MATLAB and save the result with savecase."
                )
    if problems:
        raise InputError(*problems[:10])
    if applied:
        notes.append(f"the conversions on line {some(applied, 12)} were applied to the matrices.")
    return {name.removeprefix(prefix): value for name, value in variables.items() if name.startswith(prefix)}


def _code(text: str) -> str:
    """The text without comments and with empty strings, line for line."""
    lines, depth = [], 0
    for line in re.split(r"\r\n?|\n", text.replace(CONTINUED, " ")):
        depth += line.strip() == "%{"
        lines.append("" if depth else line)
        depth -= depth > 0 and line.strip() == "%}"
    return NOT_CODE.sub(lambda found: {"%": "", ".": CONTINUED}.get(found[0][0], "''"), "\n".join(lines))


def _breaks(text: str) -> int:
    return text.count("\n") + text.count(CONTINUED)


def _statements(code: str) -> Iterator[tuple[int, str]]:
    line, at = 1, 0
    for count, found in enumerate(STATEMENT.finditer(code)):
        if count == MAX_MATLAB_STATEMENTS:
            raise InputError(f"the file has more than the limit of {MAX_MATLAB_STATEMENTS:,} statements.")
        line, at = line + _breaks(code[at : found.start()]), found.start()
        if found[0].count("[") != found[0].count("]"):
            raise InputError(f"line {line}: a bracket is not closed.")
        yield line, found[0].strip()


def _apply(statement: str, line: int, variables: Case) -> bool:
    """Carry out an assignment. True where it changes part of a matrix."""
    target, _, source = (part.strip() for part in statement.partition("="))
    is_whole = NAME.fullmatch(target) is not None
    if is_whole and (source == "''" or re.fullmatch(r"\{[^{}]*+\}", source)):
        variables[target] = None
    elif is_whole and re.fullmatch(r"\[[^\[\]]*+\]", source):
        variables[target] = _matrix(source[1:-1], target, line, variables)
    else:
        assign(target, evaluate(source, variables), variables)
    return not is_whole


def _matrix(body: str, name: str, line: int, variables: Case) -> np.ndarray:
    rows: list[list[float]] = []
    for text in body.split("\n"):
        for cells in filter(None, (row.replace(",", " ").split() for row in text.split(";"))):
            if rows and len(cells) != len(rows[0]):
                raise InputError(f"line {line}: this row of {name} has {len(cells)} values, the first {len(rows[0])}.")
            rows.append([_number(cell, name, line, variables) for cell in cells])
        line += 1 + _breaks(text)
    return np.array(rows) if rows else np.zeros((0, 0))


def _number(cell: str, name: str, line: int, variables: Case) -> float:
    try:
        return float(cell)
    except ValueError:
        try:
            return float(evaluate(cell, variables).item())
        except ValueError:
            raise InputError(f"line {line}: {cell[:40]!r} in {name} is not a number.") from None
