"""Compiling numeric loops, with the result cached on disk.

Only what Python calls is a `kernel`. What kernels call is a `helper`, a `subroutine` or `inlined`: these need no code
to unpack Python's objects, which for named tuples of arrays takes longer to compile than most loops do.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache, partial
from typing import Any, ParamSpec, TypeVar, cast

import numba
from numba.extending import register_jitable

from mainswatch.precompile import PRECOMPILER, SHARED

P = ParamSpec("P")
R = TypeVar("R")

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile `function` on first use. It releases the GIL, so threads can run it side by side.

    numba caches beside the source or, where that is read-only, in the user's cache folder. With neither, the kernel
    is compiled anew in each process.
    """
    try:
        compiled: Any = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:
        return cast("Callable[P, R]", numba.njit(nogil=True, **_OPTIONS)(function))
    with suppress(AttributeError):
        stored = compiled._cache
        stored.load_overload = partial(_load_cached, function.__module__, stored, stored.load_overload)
    if PRECOMPILER.claims and function.__module__.startswith(SHARED):
        ours = cache(partial(PRECOMPILER.claim, f"{function.__module__}.{function.__name__}"))
        return lambda *arguments, **keywords: (compiled if ours() else function)(*arguments, **keywords)
    return cast("Callable[P, R]", compiled)


def _load_cached(module: str, stored: Any, usual_way: Callable[[Any, Any], Any], signature: Any, context: Any) -> Any:
    """numba sets up its whole compiler before it looks in the cache, which takes half a second. A kernel that is
    there needs only the runtime. This uses numba's internals, so any trouble falls back on the usual way."""
    with suppress(Exception):
        from numba.core.runtime import rtsys

        rtsys.initialize(context)
        if (found := stored._load_overload(signature, context)) is not None:
            return found
        if not stored._cache_file._load_index():
            PRECOMPILER.before_compiling(module)
    return usual_way(signature, context)


def helper(function: Callable[P, R]) -> Callable[P, R]:
    """Compile `function` for the kernels that call it. Called from Python, it runs as Python."""
    return cast("Callable[P, R]", register_jitable(**_OPTIONS)(function))


def subroutine(function: Callable[P, R]) -> Callable[P, R]:
    """A `helper` that makes no arrays, and so counts no references to them.

    For a step that is taken for every packet or reading, counting references would take most of the time.
    """
    return cast("Callable[P, R]", register_jitable(_nrt=False, **_OPTIONS)(function))


def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """A `subroutine` that is copied into its callers. That runs faster, but takes longer to compile."""
    return cast("Callable[P, R]", register_jitable(forceinline=True, _nrt=False, **_OPTIONS)(function))


@contextmanager
def on_compiling(tell: Callable[[int], None]) -> Iterator[None]:
    """During the block, `tell` how many functions have been compiled. Loading from the cache does not count."""
    from numba.core import event

    class Counter(event.Listener):  # type: ignore[misc]
        count = by_workers = 0

        def on_start(self, _: object) -> None:
            tell(self.by_workers + self.count)

        def on_end(self, _: object) -> None:
            self.count += 1

        def on_workers(self, count: int) -> None:
            self.by_workers = max(self.by_workers, count)
            self.on_start(None)

    before, counter = PRECOMPILER.tell, Counter()
    PRECOMPILER.tell = counter.on_workers
    try:
        with event.install_listener("numba:compile", counter):
            yield
    finally:
        PRECOMPILER.tell = before


@contextmanager
def warming_up() -> Iterator[None]:
    """Get numba's runtime ready on another thread during a block that needs no kernel, such as parsing a large file."""
    with ThreadPoolExecutor(1, "warming up") as pool:
        pool.submit(_nothing)
        yield


@kernel
def _nothing() -> None:
    pass
