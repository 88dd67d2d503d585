"""``solve_sample``."""

from typing import Any

from rms_ot._solve import METHODS
from rms_ot.pot._costs import Options, checked_options, point_costs, run_engine
from rms_ot.pot._inputs import backend_of, balanced_weights, read_clouds
from rms_ot.pot._lazy import Recipe
from rms_ot.pot._outputs import output_for
from rms_ot.pot._untraced import untraced


@untraced
def solve_sample(
    X_a: Any,
    X_b: Any,
    a: Any = None,
    b: Any = None,
    metric: str = "sqeuclidean",
    reg: float | None = None,
    c: Any = None,
    reg_type: Any = "KL",
    unbalanced: Any = None,
    unbalanced_type: str = "KL",
    lazy: bool | None = False,
    batch_size: int | None = None,
    method: str | None = None,
    n_threads: int = 1,
    max_iter: int | None = None,
    plan_init: Any = None,
    rank: int = 100,
    scaling: float = 0.95,
    potentials_init: Any = None,
    X_init: Any = None,
    tol: float | None = None,
    verbose: bool = False,
    grad: str = "autodiff",
    random_state: Any = None,
    debias: bool | str = False,
    n_projections: int = 50,
    projections: Any = None,
    scaler: Any = None,
    *,
    eps: float = 0.0,
    seed: int = 0,
) -> Any:
    """Solve transport between two clouds and return an ``OTResult``, as ``ot.solve_sample`` does.

    Exact, balanced, squared Euclidean problems in 1 to 3 dimensions are solved here, with
    ``method`` None, "multiscale" or "quadtree", and ``eps`` and ``seed`` as for ``solve``. All
    others go to POT. The result's extra attribute ``solver`` says which solver ran.
    """
    for_pot = {name: value for name, value in locals().items() if name not in ("eps", "seed")}
    is_our_method = method is None or method in METHODS
    options = checked_options(eps, seed, method if method in METHODS else "multiscale")
    is_exact = is_our_method and not reg and unbalanced is None and scaler is None
    if is_exact and debias != "split" and (backend := backend_of(a, b, X_a, X_b)):
        x, y = read_clouds(backend, X_a, X_b, ("X_a", "X_b"))
        costs = point_costs(x, y, metric)
        if costs is not None:
            result = _solve(backend, costs, a, b, options, bool(lazy))
            if not debias:
                return result
            own_a = _solve(backend, Recipe(x, x), a, a, options, bool(lazy))
            own_b = _solve(backend, Recipe(y, y), b, b, options, bool(lazy))
            return result.debiased(own_a, own_b)
        balanced_weights(a, b, (len(x), len(y)), check_marginals=True)

    import ot

    result = ot.solve_sample(**for_pot | {"method": None if is_our_method else method})
    result.solver = "pot"
    return result


def _solve(backend: str, costs: Recipe, a: Any, b: Any, options: Options, lazy: bool) -> Any:
    weights = balanced_weights(a, b, costs.shape, check_marginals=True)
    answer = run_engine(costs, *weights, options)
    # Unless lazy, POT's default for a is like the matrix, and so like the wider cloud.
    templates = (b, costs.x) if lazy else (costs.x[:1] * 0 + costs.y[:1] * 0,)
    output = output_for(backend, a, *templates)
    value = output.cost(answer, None if lazy else costs, a, b)

    from rms_ot.pot._ot_result import SampleResult

    return SampleResult(answer, output, value, lazy)
