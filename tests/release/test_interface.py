"""What users' programs and stored models rely on. Run this file to record what is new."""

import importlib
import inspect
import pickle
import sys
from importlib import resources
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mocopula as mc

HERE = Path(__file__).parent
PINNED = {
    line.partition("(")[0] for line in (HERE / "interface.txt").read_text("utf-8").splitlines()
}
MODULES = [
    "",
    ".bernstein",
    ".credit",
    ".datasets",
    ".inference",
    ".options",
    ".plot",
    ".reference",
    ".risk",
    ".stepwise",
    ".cli",
]


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters]))


def members(name, kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("mocopula")]
    # An inherited member is listed once, under the public class that brings it.
    inherited = {m for base in own[1:] if base.__name__ in PUBLIC for m in dir(base)}
    # A member that has moved to a base class keeps its line.
    inherited -= {m for m in inherited if f"{name}.{m}" in PINNED}
    fields = {m for base in own for m in [*vars(base), *vars(base).get("__annotations__", ())]}
    for member in sorted(m for m in fields - inherited if not m.startswith("_")):
        value = getattr(kind, member, None)
        is_called = inspect.isfunction(value) or inspect.ismethod(value)
        yield f"{name}.{member}{signature(value) if is_called else ''}"


EXPORTS = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (importlib.import_module(f"mocopula{path}") for path in MODULES)
    for name in module.__all__
}
PUBLIC = {name.rpartition(".")[2] for name in EXPORTS}


def interface():
    for name, value in EXPORTS.items():
        is_built = inspect.isclass(value) and {"__init__", "__new__"} & {
            m
            for base in value.__mro__
            if base.__module__.startswith("mocopula")
            for m in vars(base)
        }
        yield name + (signature(value) if inspect.isfunction(value) or is_built else "")
        if inspect.isclass(value):
            yield from members(name, value)


def fingerprint(model):
    margins = mc.IndependenceCopula(model.dim).with_margins(model.margins).margins
    x = np.minimum([margin.ppf(0.1 + 0.05 * name) for name, margin in enumerate(margins)], 1e6)
    return x.tolist(), float(model.sf(x))


def test_public_names_and_signatures():
    assert sorted(interface()) == (HERE / "interface.txt").read_text("utf-8").splitlines()


STORED = pickle.loads((HERE / "models.pickle").read_bytes()) if __name__ != "__main__" else {}


@pytest.mark.parametrize("name", STORED)
def test_stored_models_open(name):
    data, (x, survival) = STORED[name]
    assert_allclose(pickle.loads(data).sf(x), survival, rtol=1e-10)


def test_every_public_model_is_stored():
    kinds = {
        x for x in EXPORTS.values() if inspect.isclass(x) and issubclass(x, mc.DependenceModel)
    }
    assert kinds <= {
        base for data, _ in STORED.values() for base in type(pickle.loads(data)).__mro__
    }


def test_every_kernel_ships_its_stub():
    package = Path(str(resources.files("mocopula")))
    kernels = [path for pattern in ("*.so", "*.pyd") for path in package.rglob(pattern)]
    assert len(kernels) > 10
    assert all(path.with_name(path.name.partition(".")[0] + ".pyi").exists() for path in kernels)
    assert (package / "py.typed").exists()


if __name__ == "__main__":
    sys.path.append(str(HERE.parent / "support"))
    from models import MODELS

    (HERE / "interface.txt").write_text(
        "".join(f"{line}\n" for line in sorted(interface())), "utf-8"
    )
    path = HERE / "models.pickle"
    stored = pickle.loads(path.read_bytes()) if path.exists() else {}
    named = {
        f"tau-{family}": mc.from_kendall_tau(family, 0.41 + 0.1 * (family == "semilinear"), 3)
        for family in mc.FAMILIES
    }
    named["joint-hazards"] = MODELS["clayton"].with_margins([0.1, mc.GompertzHazard(1, 2), 0.3])
    for name, model in (MODELS | named).items():
        # SciPy does not promise that its own pickles last.
        if name not in stored and b"scipy.stats" not in (data := pickle.dumps(model, 4)):
            stored[name] = data, fingerprint(model)
    path.write_bytes(pickle.dumps(stored, 4))
