"""`jax.jit` with the options that suit our kernels."""

from collections.abc import Callable, Sequence
from typing import Any

import jax

# Where the processor has vectors that wide, they save a fifth of the time.
_OPTIONS: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
if jax.__version_info__ < (0, 11):  # a later XLA may refuse the option
    _OPTIONS["xla_cpu_use_fusion_emitters"] = False  # code as fast, compiled in half the time
_UNOPTIMISED = {"xla_backend_optimization_level": 0}


def compiled(
    function: Callable[..., Any], static: Sequence[str] = (), light: bool = False
) -> Callable[..., Any]:
    """It cannot be called from other compiled code, for JAX takes options only at the top.

    A `light` function does less work than it takes to call it, so optimising it would only delay a first run.
    """
    options = _OPTIONS | _UNOPTIMISED if light else _OPTIONS
    return jax.jit(function, static_argnames=static, compiler_options=options)
