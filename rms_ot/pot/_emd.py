"""``emd``, ``emd2`` and ``emd2_lazy``."""

from typing import Any

import numpy as np

from rms_ot.pot._costs import Answer, checked_options, matrix_costs, point_costs, run_engine
from rms_ot.pot._inputs import backend_of, balanced_weights, is_given, read_clouds
from rms_ot.pot._lazy import densified
from rms_ot.pot._outputs import ArrayOutput, output_for
from rms_ot.pot._untraced import untraced

_OPTIMAL = 1  # POT's result code


def _log(answer: Answer, output: ArrayOutput, cost: Any, center_dual: bool) -> dict[str, Any]:
    u, v = answer.centred_potentials() if center_dual else (answer.u, answer.v)
    return {
        "cost": cost,
        "u": output.vector(u),
        "v": output.vector(v),
        "warning": None,
        "result_code": _OPTIMAL,
        "solver": answer.solver,
    }


def _pot_weights(weights: Any) -> Any:
    """POT takes neither tuples nor two Nones."""
    return [] if weights is None else list(weights) if isinstance(weights, tuple) else weights


def _ask_pot(name: str, a: Any, b: Any, **arguments: Any) -> Any:
    """Return POT's own result, with its logs marked as POT's."""
    import ot

    result = getattr(ot, name)(a=_pot_weights(a), b=_pot_weights(b), **arguments)
    if isinstance(result, list | tuple):
        for part in result:
            log = part[-1] if isinstance(part, list) else part
            if isinstance(log, dict):
                log["solver"] = "pot"
    return result


def _columns(b: Any) -> list[Any] | None:
    """The columns of a 2-D ``b``, or None if it is one histogram."""
    if not is_given(b):
        return None
    b = np.asarray(b) if isinstance(b, list | tuple) else b
    return [b[:, k] for k in range(b.shape[1])] if b.ndim == 2 else None


@untraced
def emd(
    a: Any,
    b: Any,
    M: Any,
    numItermax: float = 100000,
    log: bool = False,
    center_dual: bool = True,
    numThreads: int | str | None = 1,
    check_marginals: bool = True,
    potentials_init: Any = None,
    *,
    eps: float = 0.0,
    seed: int = 0,
    method: str = "multiscale",
) -> Any:
    """The dense optimal plan, as ``ot.emd`` gives, or the tuple ``(plan, log)``.

    The arguments are those of ``emd2``.
    """
    options = checked_options(eps, seed, method)
    if backend := backend_of(a, b, M):
        costs = matrix_costs(M)
        shape = np.shape(M) if costs is None else costs.shape
        weights = balanced_weights(a, b, shape, check_marginals)
        if costs is not None:
            output = output_for(backend, a, b, M)
            output.check_dense(costs.shape)
            answer = run_engine(costs, *weights, options)
            plan = output.dense_plan(answer)
            return (plan, _log(answer, output, float(answer.cost), center_dual)) if log else plan
    return _ask_pot(
        "emd",
        a,
        b,
        M=densified(M),
        numItermax=numItermax,
        log=log,
        center_dual=center_dual,
        numThreads=numThreads,
        check_marginals=check_marginals and not backend,
        potentials_init=potentials_init,
    )


@untraced
def emd2(
    a: Any,
    b: Any,
    M: Any,
    processes: int = 1,
    numItermax: float = 100000,
    log: bool = False,
    return_matrix: bool = False,
    center_dual: bool = True,
    numThreads: int | str | None = 1,
    check_marginals: bool = True,
    potentials_init: Any = None,
    *,
    eps: float = 0.0,
    seed: int = 0,
    method: str = "multiscale",
) -> Any:
    """The optimal transport cost, as ``ot.emd2`` gives.

    Squared distances between points in 1 to 3 dimensions, lazy or plain, are solved here. Any
    other matrix goes to POT, which alone uses ``processes``, ``numItermax``, ``numThreads`` and
    ``potentials_init``.

    Args:
        a: (n,) weights. ``[]`` or None means uniform with total 1.
        b: (m,) weights, or (m, k) for a list of k results. Rescaled to the total of ``a``.
        M: (n, m) costs.
        log: Return the list ``[cost, log]``. ``log["solver"]`` says which solver ran.
        return_matrix: The same, with the dense plan in ``log["G"]``.
        center_dual: Shift the potentials so that ``a @ u == b @ v``.
        check_marginals: Raise AssertionError if the totals of ``a`` and ``b`` differ.
        eps, seed, method: As for ``solve``. A plain matrix is always solved exactly.
    """
    options = checked_options(eps, seed, method)
    if backend := backend_of(a, b, M):
        costs = matrix_costs(M)
        shape = np.shape(M) if costs is None else costs.shape
        columns = _columns(b)
        targets = [b] if columns is None else columns
        weights = [balanced_weights(a, target, shape, check_marginals) for target in targets]
        if costs is not None:
            output = output_for(backend, a, b, M)
            if return_matrix:
                output.check_dense(costs.shape)
            results = []
            for target, pair in zip(targets, weights, strict=True):
                answer = run_engine(costs, *pair, options)
                result = output.cost(answer, costs, a, target)
                if log or return_matrix:
                    result = [result, _log(answer, output, result, center_dual)]
                if return_matrix:
                    result[1]["G"] = output.dense_plan(answer)
                results.append(result)
            return results[0] if columns is None else results
    return _ask_pot(
        "emd2",
        a,
        b,
        M=densified(M),
        processes=processes,
        numItermax=numItermax,
        log=log,
        return_matrix=return_matrix,
        center_dual=center_dual,
        numThreads=numThreads,
        check_marginals=check_marginals and not backend,
        potentials_init=potentials_init,
    )


@untraced
def emd2_lazy(
    X_a: Any,
    X_b: Any,
    a: Any = None,
    b: Any = None,
    metric: str = "sqeuclidean",
    numItermax: float = 100000,
    log: bool = False,
    return_matrix: bool = True,
    center_dual: bool = True,
    check_marginals: bool = True,
    potentials_init: Any = None,
    *,
    eps: float = 0.0,
    seed: int = 0,
    method: str = "multiscale",
) -> Any:
    """The optimal cost between two clouds, as ``ot.emd2_lazy`` gives.

    By default this returns the tuple ``(cost, log)``, with a sparse plan in ``log["G"]``. As in
    POT, gradients reach the weights and not the points. The other arguments are those of ``emd2``.
    """
    options = checked_options(eps, seed, method)
    if backend := backend_of(a, b, X_a, X_b):
        X_a, X_b = read_clouds(backend, X_a, X_b, ("X_a", "X_b"))
        costs = point_costs(X_a, X_b, metric)
        weights = balanced_weights(a, b, (len(X_a), len(X_b)), check_marginals)
        if costs is not None:
            output = output_for(backend, a, b, X_a)
            answer = run_engine(costs, *weights, options)
            cost = output.cost(answer, None, a, b)
            if not (log or return_matrix):
                return cost
            details = _log(answer, output, cost, center_dual)
            if return_matrix:
                details["G"] = output.sparse_plan(answer)
            return cost, details
    return _ask_pot(
        "emd2_lazy",
        a,
        b,
        X_a=X_a,
        X_b=X_b,
        metric=metric,
        numItermax=numItermax,
        log=log,
        return_matrix=return_matrix,
        center_dual=center_dual,
        check_marginals=check_marginals and not backend,
        potentials_init=potentials_init,
    )
