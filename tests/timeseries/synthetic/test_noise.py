import numpy as np
import pytest

from abm.timeseries.synthetic import noise


def test_uniform_is_splitmix64(monkeypatch):
    monkeypatch.setattr(noise, "derive_seed", lambda *_: 0)
    first_outputs = [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]
    assert noise.uniform(0, "", np.arange(1, 4)) == pytest.approx([value / 2**64 for value in first_outputs])


def test_red_noise_is_standard_and_forgets_in_its_memory():
    values = noise.red(1, "a", np.arange(-50_000, 50_000) * 1000.0, memory_h=10_000 / 3600)
    assert (values.mean(), values.std()) == pytest.approx((0, 1), abs=0.04)
    assert np.corrcoef(values[10:], values[:-10])[0, 1] == pytest.approx(np.exp(-1), abs=0.06)
