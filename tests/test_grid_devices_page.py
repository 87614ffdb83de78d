"""The manual's page of device models is true to the library, and its example works."""

import re

import numpy as np
import pytest
from support import ROOT, psse_three_bus

from freqbound.grids.devices.library import library

PAGE = (ROOT / "docs/devices.md").read_text("utf-8")


def test_every_model_is_listed_with_its_values_in_order():
    rows = dict(re.findall(r"^\| ([^|]+) \| ([^|]+) \| [^|]+ \|$", PAGE, re.M))
    for model in set(library().values()):
        names = [key if kind == "number" else f"*{key}*" for key, kind in model.fields.items()]
        assert rows.get(", ".join([model.name, *model.aliases])) == " ".join(names), model.name


def test_the_example_of_a_model_holds_its_voltage_with_its_droop(tmp_path):
    [code] = re.findall(r"^```python\n(.*?)^```", PAGE, re.S | re.M)
    (tmp_path / "my_svc.py").write_text(code, "utf-8")
    config = psse_three_bus.write(tmp_path, {"CSVGN1": "50 0 0 1 0 0.03 0 1 0 80"})
    config["model"]["grid"]["substitute"] = {"CSVGN1": f"{tmp_path / 'my_svc.py'}:CSVGN1"}
    raw = tmp_path / "three.raw"
    raw.write_text(raw.read_text("utf-8").replace("2,'1',100,", "2,'1',0,"), "utf-8")
    unit = psse_three_bus.curves(config).query("device == '2_1'").iloc[[0, -1]]
    voltage, susceptance = unit["voltage_pu"], unit["mvar"] / 100 / unit["voltage_pu"] ** 2
    assert np.diff(voltage) < -1e-3
    assert np.diff(susceptance) == pytest.approx(-50 * np.diff(voltage), rel=1e-3)
