"""The real rig's logs. The bounds and the reference fit are those of the rig's specification."""

import numpy as np
import pytest

import cosim
from tests.conftest import RIG_LOGS

pytestmark = [pytest.mark.rig_data, pytest.mark.usefixtures("inline")]

OTHERS = [RIG_LOGS / f"{name}.csv" for name in ("ropa_1", "drto_2", "ssrto_1")]
WELLS = ("well1", "well2", "well3")


@pytest.mark.parametrize("factors", [(1.3, 0.7, 1.3), (0.7, 1.3, 0.7)])
def test_a_fit_on_one_run_predicts_the_other_three(factors):
    nominal = cosim.load_scenario("gas-lift").subsystems
    settings = {
        f"subsystems.{well}.plant.parameters.{name}": factor * nominal[well].plant.parameters[name]
        for well in WELLS
        for name, factor in zip(("K0", "K1", "theta_top"), factors, strict=True)
    }
    with pytest.warns(cosim.DfocWarning, match="unidentifiable"):
        result = cosim.fit(cosim.load_scenario("gas-lift", settings), RIG_LOGS / "fixed_gas.csv")
    assert result.unidentifiable == ["well2.K0", "well2.K1"]
    for name, found in result.parameters.items():
        well, _, parameter = name.partition(".")
        if found.identifiable:
            assert found.value == pytest.approx(nominal[well].plant.parameters[parameter], rel=0.02)

    logs = cosim.replay(result.scenario, OTHERS).logs.values()

    def pooled(kind):
        traces = [[getattr(log, kind)[f"{well}.Ql"] for log in logs] for well in WELLS]
        errors = [np.concatenate([t.measured - t.predicted for t in row]) for row in traces]
        return np.sqrt(np.nanmean(np.square(errors), axis=1))

    print({kind: pooled(kind).round(3) for kind in ("open_loop", "one_step", "persistence")})
    assert (pooled("open_loop") <= [0.30, 0.42, 0.27]).all()
    assert (pooled("one_step") < pooled("persistence")).all()
