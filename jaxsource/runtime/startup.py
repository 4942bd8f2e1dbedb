"""JAX settings for a process that jaxsource owns. The user's own environment variables win."""

import os

from platformdirs import user_cache_path


def configure_jax() -> None:
    """Keep compiled programs between runs, and make each CPU core a device. Call it before JAX is imported."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if "xla_force_host_platform_device_count" not in os.environ.get("XLA_FLAGS", ""):
        os.environ.setdefault("JAX_NUM_CPU_DEVICES", str(min(cores, 16)))
    if "xla_backend_extra_options" not in (flags := os.environ.get("XLA_FLAGS", "")):
        # Unrolled, the CPU kernels' loops over small blocks of samples take about half as long again.
        os.environ["XLA_FLAGS"] = f"{flags} --xla_backend_extra_options=xla_cpu_disable_loop_unrolling".strip()
    cache = user_cache_path("jaxsource") / "compiled"
    try:
        cache.mkdir(parents=True, exist_ok=True)
    except OSError:
        return
    if os.access(cache, os.W_OK):
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(cache))
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
