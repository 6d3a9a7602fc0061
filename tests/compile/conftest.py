import jax
import pytest

from mcdisp.compile import cache, stored


@pytest.fixture
def folder(tmp_path):
    """An empty cache, and no program in memory."""
    cache.use_disk_cache()
    stored.forget()
    usual = jax.config.values["jax_compilation_cache_dir"]
    jax.config.update("jax_compilation_cache_dir", str(tmp_path))
    yield tmp_path
    jax.config.update("jax_compilation_cache_dir", usual)
