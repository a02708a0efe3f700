import os
import warnings
from types import SimpleNamespace
from unittest import mock

import jax
import pytest

import jaxproj as jp
from jaxproj.runtime import settings


@pytest.mark.parametrize(
    ("kind", "attributes", "is_fast"),
    [
        ("cpu", {"platform": "cpu"}, True),
        ("Tesla T4", {"platform": "gpu", "compute_capability": "7.5"}, False),
        ("NVIDIA GeForce RTX 5090", {"platform": "gpu", "compute_capability": "12.0"}, False),
        ("NVIDIA H100", {"platform": "gpu", "compute_capability": "9.0"}, True),
        ("AMD Instinct MI250X", {"platform": "gpu", "compute_capability": "gfx90a"}, True),
        ("TPU v5 lite", {"platform": "tpu"}, False),
    ],
)
@pytest.mark.parametrize("options", [{}, {"float64": "if fast"}])
def test_float32_is_chosen_only_on_request_and_where_float64_is_slow(kind, attributes, is_fast, options, monkeypatch):
    monkeypatch.setattr(jax, "devices", lambda: [SimpleNamespace(device_kind=kind, **attributes)])
    monkeypatch.setattr(settings, "start_jax", start := mock.Mock(return_value=True))
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            jp.setup(progress=False, **options)
        is_float64 = jax.config.values["jax_enable_x64"]
    finally:
        jax.config.update("jax_enable_x64", True)
    assert start.call_args.kwargs["float64"] is True
    assert is_float64 == (is_fast or not options)
    assert [kind in str(warning.message) for warning in caught] == ([] if is_float64 else [True])


def test_an_unknown_precision_is_refused():
    with pytest.raises(jp.InputError, match='"if fast"'):
        jp.setup(float64="auto")


@pytest.mark.parametrize(("own", "expected"), [({}, "false"), ({"XLA_PYTHON_CLIENT_PREALLOCATE": "true"}, "true")])
def test_a_gpu_is_not_reserved_unless_the_user_asks(own, expected, monkeypatch):
    monkeypatch.setattr(jax.config, "update", mock.Mock())
    monkeypatch.setattr(settings, "keep_freed_memory", mock.Mock())
    with mock.patch.dict(os.environ, own, clear=True):
        settings.start_jax(float64=True, cache=False)
        assert os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] == expected
