"""Pickles from released commits open, and new ones name no private path but the loader's."""

import io
import lzma
import pickle
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import mocopula as mc

from stored import BUILDERS, contents

HERE = Path(__file__).parent
RELEASED = {
    f"{path.name.split('.')[0]}-{name}": record
    for path in sorted(HERE.glob("objects-*.pickle.xz"))
    for name, record in pickle.loads(lzma.decompress(path.read_bytes())).items()
}
INTERFACE = (HERE / "interface.txt").read_text("utf-8").splitlines()
PUBLIC = {line.partition("(")[0] for line in INTERFACE}
LOADER = "mocopula._pickles.restore"


class Reader(pickle.Unpickler):
    """Keeps what a pickle names of the package, by path."""

    def __init__(self, data):
        super().__init__(io.BytesIO(data))
        self.named = {}
        self.value = self.load()

    def find_class(self, module, name):
        found = super().find_class(module, name)
        if module.startswith("mocopula"):
            self.named[f"{module}.{name}"] = found
        return found


def assert_holds(value, expected, tolerance):
    near = [
        pytest.approx(item, rel=tolerance, nan_ok=True) if isinstance(item, float) else item
        for item in expected
    ]
    assert contents(value) == near


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_pickle_opens_whole(name):
    pickles, expected = RELEASED[name]
    for data in pickles:
        value, held = pickle.loads(data), list(expected)
        if name.endswith("simulated-greeks") and data is pickles[0]:
            # Nothing was read before this pickle, so the rate comes from today's random stream.
            place, rate = len(contents(value.price)), value.rate
            assert abs(rate - held[place]) < 4 * 2**0.5 * rate.error
            held[place : place + len(contents(rate))] = contents(rate)
        assert_holds(value, held, 1e-7)
        assert set(Reader(pickle.dumps(value)).named) <= {*PUBLIC, LOADER}


@pytest.mark.parametrize("name", BUILDERS)
def test_a_new_pickle_names_public_paths_or_the_loader(name):
    value = BUILDERS[name]()
    unread = pickle.dumps(value, 2)
    expected = contents(value)
    for reader in Reader(unread), Reader(pickle.dumps(value)):
        assert set(reader.named) <= {*PUBLIC, LOADER}
        assert_holds(reader.value, expected, 1e-12)


def test_every_released_class_is_stored():
    def kinds(data):
        return [kind for kind in Reader(data).named.values() if isinstance(kind, type)]

    stored = {b for pickles, _ in RELEASED.values() for k in kinds(pickles[0]) for b in k.__mro__}
    paths = (path.rsplit(".", 1) for path in PUBLIC if path.rpartition(".")[0].islower())
    public = [getattr(import_module(module), name) for module, name in paths]
    missing = {kind for kind in public if isinstance(kind, type)} - stored
    assert missing == {mc.bernstein.CompoundPoisson}


@pytest.mark.parametrize(
    "path", ["core._scipy_margin\nScipyMargin", "bernstein._compound\nCompoundPoisson"]
)
def test_the_holders_of_scipy_laws_keep_their_paths(path):
    # No fixture has them, as SciPy does not promise that its own pickles last.
    assert pickle.loads(f"cmocopula.{path}\n.".encode()).__name__ == path.partition("\n")[2]


@pytest.mark.slow
def test_pickles_open_in_a_process_that_has_imported_nothing():
    code = "import pickle, sys; print(type(pickle.load(sys.stdin.buffer)).__name__)"
    old = RELEASED["objects-6cce886-loss"][0][0]
    for data in old, pickle.dumps(pickle.loads(old)):
        assert b"Loss" in subprocess.check_output([sys.executable, "-P", "-c", code], input=data)


def test_a_last_default_of_version_1_opens():
    model = mc.MultipleRiskFactor([1.0, 2.0], [1.0, 1.0], [[1, 0], [1, 1]], [True, False])
    # The call that version 1 wrote, around today's bytes of the model.
    data = b"cmocopula.core._extremes\nLastFailure\n(" + pickle.dumps(model, 0)[:-1] + b"tR."
    opened = pickle.loads(data)
    for each in (opened, pickle.loads(pickle.dumps(opened))):
        assert each.cdf(2) == pytest.approx(model.cdf([2, 2]), rel=1e-12)
