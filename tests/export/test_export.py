"""The reference is `deploy`. An export compares itself with that, or is refused."""

import ctypes
import re
import subprocess

import numpy as np
import pytest

import cosim
from controllers import Controller, Decision
from controllers.supervision.modes import Reason
from cosim.export.controller import trace
from cosim.export.replay import note_result
from cosim.export.signature import Signature
from cosim.export.sources import Sources
from cosim.master.assembly.assembly import assemble
from cosim.scenario.tuning_hash import tuning_hash
from cosim.studies.export import _estimators
from tests.export.building import SANITISERS, compile_c, shared
from tests.support.command import ROOT, dfoc
from tests.support.toy import TOY, toy

pytestmark = pytest.mark.xdist_group("export")
AWKWARD = ROOT / "tests/export/awkward.toml"


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    folder = tmp_path_factory.mktemp("awkward")
    done = dfoc("export", AWKWARD, "--controller", "override", "--prefix", "rig", "--out", folder)
    assert tuning_hash(cosim.load_scenario(AWKWARD), "override") in done.stdout
    return folder


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_the_self_test_passes_with_no_warning_under_the_sanitisers(awkward, compiler):
    program = compile_c(awkward, *SANITISERS, "rig.c", "rig_self_test.c", compiler=compiler)
    done = subprocess.run([program], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith("passed: tuning ")


@pytest.fixture(scope="module")
def compiled(awkward):
    return compile_c(awkward, "-c", "-fPIC", "rig.c", out="rig.o")


def test_the_c_has_no_heap_no_globals_and_only_prefixed_names(compiled):
    symbols = [
        x.split()[-2:] for x in subprocess.check_output(["nm", compiled], text=True).splitlines()
    ]
    assert {kind for kind, _ in symbols} <= set("TtrU")  # code, constants, and the C library
    assert all(name.startswith(("rig_", ".L")) for kind, name in symbols if kind != "U")
    assert not {"malloc", "calloc", "realloc"} & {name for _, name in symbols}


def test_the_self_test_fails_on_another_expected_value(awkward, compiled):
    text = (awkward / "rig_self_test.c").read_text()
    given, expected = text.split("rig_expected[] =")
    (awkward / "off.c").write_text(
        f"{given}rig_expected[] ={expected.replace('900.0', '900.00001', 1)}"
    )
    done = subprocess.run([compile_c(awkward, compiled, "off.c")], capture_output=True, text=True)
    assert (done.returncode, done.stdout[:6]) == (1, "FAILED")


class Library:
    def __init__(self, path, signature):
        self.code, self.signature = ctypes.CDLL(str(path)), signature
        self.memory = np.zeros(self.code.rig_size(), np.uint8)

    def call(self, name, *arrays):
        pointers = [None if x is None else ctypes.c_void_p(x.ctypes.data) for x in arrays]
        return getattr(self.code, f"rig_{name}")(
            ctypes.c_void_p(self.memory.ctypes.data), *pointers
        )


def test_other_gains_and_random_faults_give_what_deploy_gives(awkward, compiled):
    retuned = {"controllers.override.ki.lag": 0.2, "controllers.override.price_ki": 3e-6}
    scenario = cosim.load_scenario(AWKWARD, retuned)

    signature = Signature(assembly := _estimators(scenario), "override")
    library = Library(shared(awkward, compiled), signature)
    gains = np.concatenate([block.values.ravel() for block in signature.gains.values()])
    start, reasons = np.array([700.0, 3, 1]), set()
    for seed in range(3):
        random = np.random.default_rng(seed)
        assert library.call("init", gains, start) == 0
        sample, found, due = np.zeros(1, signature.sample), *np.zeros((2, 1), signature.result)
        names, fault, off = list(signature.inputs), np.zeros(len(signature.readings)), np.ones(3)
        usual = np.array(
            [
                {"tank.level": 1.6, "supply": 1900, "shower": 0}.get(x, 1.1)
                for x in signature.readings
            ]
        )
        with cosim.Deployment(
            assembly, "override", dict(zip(names, start, strict=True)), None
        ) as control:
            for tick in range(300):
                if tick % 25 == 10:
                    fault = random.choice([0, 0, 0, 0, 0, np.nan, np.inf, -4, 9, 1e6], len(fault))
                    sample["manual"], sample["applied_valid"] = random.random((2, 3)) < [
                        [0.2],
                        [0.6],
                    ]
                    off = random.choice([1, 0.7, 50], 3)
                sample["readings"] = usual * random.normal(1, 0.01, len(usual)) + fault
                sample["valid"] = random.random(len(usual)) > 0.05
                sample["applied"] = list(control.inputs.values()) * off
                (row,) = sample
                control.step(
                    dict(
                        zip(
                            control.readings,
                            np.where(row["valid"], row["readings"], np.nan),
                            strict=True,
                        )
                    ),
                    {x: row["applied"][k] for k, x in enumerate(names) if row["applied_valid"][k]}
                    or None,
                    dict(zip(signature.units, row["manual"] == 0, strict=True)),
                )
                note_result(control, due[0])
                assert library.call("step", sample, found) == 0
                for key in signature.result.names:
                    np.testing.assert_allclose(
                        found[key], due[key], 1e-9, 1e-9, err_msg=f"{seed} {tick} {key}"
                    )
                reasons.update(due["reasons"][0].tolist())
    assert reasons == set(Reason)


def test_wrong_gains_and_start_values_fail_and_leave_the_inputs_safe(awkward, compiled):
    signature = Signature(assemble(cosim.load_scenario(AWKWARD), simulated=False), "override")
    library = Library(shared(awkward, compiled), signature)
    gains = np.concatenate([block.values.ravel() for block in signature.gains.values()])
    sample, result = np.ones(1, signature.sample), np.zeros(1, signature.result)
    for wrong in ((-gains, None), (gains * np.nan, None), (None, np.array([np.nan, 2, 11]))):
        assert library.call("init", *wrong) == library.call("step", sample, result) == 1
        assert result["inputs"].tolist() == [[900, 2, 2]]
    owners = [block.gain for block in signature.gains.values() for _ in range(block.values.size)]
    for place, gain in enumerate(owners):  # as a scenario would have it
        negative = np.where(np.arange(len(gains)) == place, -1e-3, gains)
        assert library.call("init", negative, None) == (not gain.signed)


def test_the_self_test_reaches_a_dithers_fit_however_long_its_window(tmp_path):
    """The dither's peak is also just the share of the limit at which the supervisor steps in."""
    dither = {"kind": "dither", "amplitude": {"u": 0.085}, "period": {"u": 20}, "window": 400}
    scenario = toy({"sample_time": 0.5, "subsystems.a.estimator": dither})
    cosim.save(cosim.export_controller(scenario, "dual", prefix="x"), tmp_path)
    code = (tmp_path / "x.c").read_text()
    (tmp_path / "x.c").write_text(code.replace("1e-100", "1e3"))  # on the fit's diagonal
    made = compile_c(tmp_path, "x.c", "x_self_test.c")
    assert subprocess.run([made], capture_output=True).returncode == 1


def test_a_fleet_loops_over_one_units_code():
    def fleet(count):
        table = {
            "architecture": "exchange",
            "ki": 0.1,
            "price_ki": 0.05,
            "kappa": 1,
            "network.graph": "mesh",
        }
        settings = {"subsystems.c.count": count, "resources.supply.limit": 2 * count}
        return toy(settings | {f"controllers.x.{key}": x for key, x in table.items()})

    large = _estimators(fleet(300))
    texts = (
        cosim.export_controller(fleet(12), "x").files["toy_x.c"].decode(),
        Sources(Signature(large, "x"), "x").controller(trace(large, "x"))["x.c"],
    )
    few, many = (len(re.findall(r";$", text, re.MULTILINE)) for text in texts)
    assert many <= 1.02 * few


@pytest.mark.parametrize(
    ("controller", "settings"),
    [
        (
            "naive",
            {"controllers.naive.architecture": "naive", "subsystems.*.inputs.u.max_rate": 0.1},
        ),
        ("primal", {"subsystems.a.constraints.hot": "y - 2.2", "sample_time": 0.5}),
        (
            "dual",
            {
                "resources.supply.at_least": True,
                "resources.supply.limit": 14,
                "controllers.dual.curvature": 2,
            },
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:gains were not given")
def test_the_other_architectures_export(controller, settings):
    assert cosim.export_controller(toy(settings), controller).difference < 1e-11


class Steps(Controller):
    def __init__(self, problem):
        self.problem, self.state = problem, {}

    def start(self, observation, inputs, price=None):
        self.state = {"inputs": inputs}

    def step(self, observation):
        self.state = {"inputs": self.state["inputs"] + self.move(observation)}
        return Decision(self.state["inputs"], np.zeros((1, 1, 1)))


class Random(Steps):
    def move(self, observation):
        return 1e-6 * np.random.default_rng().random()  # a trace sees one draw


class Median(Steps):
    def move(self, observation):
        return -0.01 * np.median(observation.gradients.cost)


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        (
            {"plugin": Random},
            cosim.BuildError,
            r"differs from `deploy` by .* first in a\.u at sample",
        ),
        ({"plugin": Median}, cosim.InputError, r"numpy\.median of .* at .*test_export\.py:\d+"),
        ({"architecture": "rto"}, cosim.InputError, r"controllers\.x: .* cannot be exported"),
        (
            {"architecture": "exchange", "network": {"loss": 0.1}},
            cosim.InputError,
            r"--set controllers\.x\.network\.loss=0",
        ),
    ],
)
def test_what_does_not_export_is_refused_by_name(settings, error, message):
    with pytest.raises(error, match=message):
        cosim.export_controller(toy({"controllers.x": {"architecture": "custom"} | settings}), "x")


def test_a_run_that_never_controls_is_no_check():
    with pytest.raises(cosim.SimulationError, match="never controlled"):
        cosim.export_controller(toy({"subsystems.a.measurements.y.min": 100}), "primal")


def test_a_filter_on_a_compiled_model_is_refused():
    fmu = cosim.build("Toy.Lag", sources=TOY.with_name("Toy.mo")).path
    with pytest.raises(cosim.InputError, match=r"subsystems\.a\.estimator\.model: .* is compiled"):
        cosim.export_controller(toy({"subsystems.a.estimator.model": str(fmu)}), "dual")


def test_bad_arguments_are_refused_and_no_file_is_lost(tmp_path):
    for arguments, message in (
        ({"to": "st"}, "choose from c, fmu"),
        ({"prefix": "1x"}, "no name in C"),
        ({"prefix": "Math"}, "would hide"),
    ):
        with pytest.raises(cosim.InputError, match=message):
            cosim.export_controller(toy(), "dual", **arguments)
    export = cosim.Export("c", "x", {"x.h": b"new", "x.c": b"new"}, "0", 1, 0.0)
    (tmp_path / "x.c").write_text("mine")
    with pytest.raises(cosim.InputError, match="--force"):
        cosim.save(export, tmp_path)
    with pytest.raises(cosim.InputError, match="a folder"):
        cosim.save(export, tmp_path / "x.fmu")
    assert [(x.name, x.read_text()) for x in tmp_path.iterdir()] == [("x.c", "mine")]
    assert cosim.save(export, tmp_path, force=True).read_text() == "new"
