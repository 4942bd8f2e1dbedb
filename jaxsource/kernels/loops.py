"""Loops with a form for each platform, so that a formula is written once. The serial forms skip all padding."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Int

from jaxsource.kernels.platform import Form, as_one_kernel, row, with_row

T = TypeVar("T")
Index = Int[Array, ""]


def map_first(function: Callable[[Any], T], items: Any, count: Int[ArrayLike, ""], form: Form) -> T:
    """Map over the leading axis of `items`. Only the first `count` results mean anything."""
    if form == "wide":
        return jax.vmap(function)(items)
    size = len(jax.tree.leaves(items)[0])
    one = jax.jit(lambda index: function(row(items, index)))  # traced only once

    def step(index: Index, results: T) -> T:
        return jax.tree.map(lambda rows, result: with_row(rows, index, result), results, one(index))

    empty = jax.tree.map(lambda like: jnp.zeros((size, *like.shape), like.dtype), one.eval_shape(jnp.int32(0)))
    return lax.fori_loop(jnp.int32(0), jnp.int32(count), step, empty)


def fold_first(
    term: Callable[[Index], Array], add: Callable[[T, Index, Array], T], total: T, count: Index, most: int, form: Form
) -> T:
    """Apply `add(total, i, term(i))` for each i below `count`, in order. Wide, the `most` terms are made at once."""
    term_of = partial(row, jax.vmap(term)(jnp.arange(most))) if form == "wide" else term
    return lax.fori_loop(jnp.int32(0), count, lambda index, total: add(total, index, term_of(index)), total)


def sum_where(
    term: Callable[[Index], Array], mask: Bool[Array, " item"], zero: Array, form: Form, *, plain: bool = False
) -> Array:
    """`zero` plus `term(i)` for each i in `mask`. `plain` promises that `term` is fit for `as_one_kernel`."""
    if form == "wide":
        return zero + jax.vmap(lambda index, used: jnp.where(used, term(index), 0))(jnp.arange(len(mask)), mask).sum(0)

    def add_up(chosen: Int[Array, " item"], count: Index, total: Array) -> Array:
        return lax.fori_loop(jnp.int32(0), count, lambda i, total: total + term(row(chosen, i)), total)

    run = partial(as_one_kernel, add_up) if plain else add_up
    return run(*as_one_kernel(compact, mask), zero)


def compact(mask: Bool[Array, " item"]) -> tuple[Int[Array, " item"], Index]:
    """The indices in `mask`, at the front of an array, and how many there are."""

    def step(index: Index, state: tuple[Int[Array, " item"], Index]) -> tuple[Int[Array, " item"], Index]:
        chosen, count = state
        return with_row(chosen, count, index), count + row(mask, index)

    return lax.fori_loop(jnp.int32(0), jnp.int32(len(mask)), step, (jnp.zeros(len(mask), jnp.int32), jnp.int32(0)))


def in_rows(values: Int[Array, " n"]) -> Int[Array, "*n"]:
    """In rows of 32: the shape whose reductions XLA's CPU compiler does best."""
    return values.reshape(-1, 32) if len(values) % 32 == 0 else values
