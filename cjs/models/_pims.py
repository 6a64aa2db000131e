"""Parameter index matrices, as MARK shows them: cohorts down, and intervals across."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cjs._basics import Ints
from cjs._data import Histories
from cjs.models._parameter import Parameter
from cjs.models._solve import Solution
from cjs.models._variables import MISSING, distinct_rows, variable
from scrgroup import Estimate
from scrgroup.engine import text_table


def index_matrices(solution: Solution) -> dict[str, Ints]:
    """One for each parameter and each class of animal that its formula tells apart."""
    likelihood, matrices = solution.likelihood, {}
    numbers = {
        (q.parameter, tuple(q.at.items())): place for place, q in enumerate(solution.quantities, 1)
    }
    for name, parameter in likelihood.parameters.items():
        if name in ("pi", "pent"):
            continue
        variables = parameter.cells.variables
        classes = [n for n in parameter.reported_by if variables[n].follows == "animal"]
        classes = [n for n in classes if n not in parameter.means]
        codes = [variables[n].codes[:, -1] for n in classes]
        for row in distinct_rows(codes, len(likelihood.data.seen))[0]:
            cohorts = _one_of_each_cohort(likelihood.data, row)
            for hidden in range(2 if any(v.follows == "class" for v in variables.values()) else 1):
                cells = _labels(parameter, cohorts, hidden)
                constant = [(n, v) for n, v in cells[-1][-1] if n in classes or n == "mixture"]
                title = Estimate.label_for(name, dict(constant))
                matrix = np.array([[numbers.get((name, at), 0) for at in line] for line in cells])
                matrices[title] = np.triu(matrix)
    return matrices


def _one_of_each_cohort(data: Histories, row: int) -> Histories:
    """Copies of an animal, each released once and never met again."""
    size = len(data.intervals)
    copies = data.subset([row] * size)
    blank = dict.fromkeys(("dead", "lost", "surveyed", "partners"))
    return replace(copies, seen=np.eye(size, data.seen.shape[1], dtype=np.bool_), **blank)  # type: ignore[arg-type]


def _labels(
    parameter: Parameter, cohorts: Histories, hidden: int
) -> list[list[tuple[tuple[str, object], ...]]]:
    shape, columns = (2, len(cohorts.seen), len(parameter.occasions)), {}
    for name in parameter.reported_by:
        found = variable(cohorts, name, parameter.occasions, parameter.formula)
        values = dict(enumerate(found.values.tolist())) | {MISSING: None}
        codes = np.broadcast_to(found.codes, shape)[hidden].tolist()
        columns[name] = [[parameter.means.get(name, values[c]) for c in line] for line in codes]
    return [
        [tuple((name, column[i][j]) for name, column in columns.items()) for j in range(shape[2])]
        for i in range(shape[1])
    ]


def matrices_as_text(solution: Solution, rows: Sequence[Estimate]) -> str:
    data, matrices = solution.likelihood.data, index_matrices(solution)
    blocks = ["Parameter index matrices: cohorts down, occasions across"]
    for title, matrix in matrices.items():
        occasions = solution.likelihood.parameters[title.partition(" ")[0]].occasions
        header = [title, *(data.occasions[t] for t in occasions)]
        lines = [
            [cohort, *(str(number or "") for number in line)]
            for cohort, line in zip(data.occasions, matrix.tolist(), strict=False)
        ]
        blocks.append(text_table(header, lines, align=">" * len(header)))
    used = sorted(
        {number for matrix in matrices.values() for number in matrix.ravel().tolist()} - {0}
    )
    key = [[str(number), rows[number - 1].label] for number in used]
    return "\n\n".join([*blocks, text_table(["index", "parameter"], key, align="><")])
