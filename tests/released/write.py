"""Write `stored/` with the released code, commit 2df2791:

    PYTHONPATH=<a checkout of that commit> python tests/released/write.py

Run it on the oldest versions that pyproject.toml allows, as .ci/oldest installs them: newer
libraries open the pickles of older ones, but NumPy 1.24 does not open those of NumPy 2.
"""

import argparse
import importlib
import inspect
import json
import pickle
import re
import shutil
from enum import Enum
from pathlib import Path

import numpy as np

import sn_sparse as sn
from sn_sparse._cli import main

STORED = Path(__file__).parent / "stored"
DATASETS = Path(__file__).parents[2] / "datasets"
PACKAGES = ("", ".distributed", ".estimators", ".gallery", ".objectives", ".penalties")
#: A name for each model, with its data set and its options.
COMMANDS = {
    "logistic": ("binary", "-c 2 -B 1 -w1 3"),
    "lasso": ("multiclass", "-s 6 -c 0.5 -B 1 -R"),
    "hinge": ("multiclass", "-s 2"),
    "regression": ("regression", "-s 11 -p 0.2"),
}
# Few features and few predictions keep the files small.
FEATURES, SHOWN = 6, 8
INFEASIBLE = np.array([[1.0, 1.0], [-1.0, 0.0], [0.0, -1.0]]), np.array([1.0, -2.0, 0.0])


def read(name):
    X, y = sn.read_libsvm(DATASETS / name)
    return X[:, :FEATURES].toarray(), y


def plain(value):
    """The value in JSON's types, with an object as a dict of its public attributes."""
    if hasattr(value, "toarray"):
        value = value.toarray()
    if isinstance(value, Enum):
        return [value.name, value.value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "__dict__"):
        return {name: plain(item) for name, item in vars(value).items() if name[0] != "_"}
    return value


def parameters(function):
    """The name, kind and default of each."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found]


def interface():
    """Every public name with its parameters, and each subcommand with its flags."""
    names = {}
    for package in PACKAGES:
        module = importlib.import_module(f"sn_sparse{package}")
        for name in module.__all__:
            item, path = getattr(module, name), f"{module.__name__}:{name}"
            if isinstance(item, type) and issubclass(item, Enum):
                names |= {f"{path}.{member.name}": [] for member in item}
                continue
            names[path] = parameters(item)
            for base in item.__mro__ if isinstance(item, type) else ():
                if base.__module__.startswith("sn_sparse"):
                    own = [key for key in vars(base) if key[0] != "_" and key[:4] != "set_"]
                    names |= {f"{path}.{key}": parameters(getattr(item, key)) for key in own}
    return names


def flags():
    def subcommand(name, rewrite=None, **settings):
        return argparse.ArgumentParser(name)

    found, commands = {}, argparse.Namespace(add_parser=subcommand)
    for name in ("train", "predict", "feasible", "info"):
        parser = importlib.import_module(f"sn_sparse._cli.{name}").add_parser(commands)
        found[name] = sorted(parser._option_string_actions)
    return found


def estimators():
    """Each fitted estimator, with the name of its data set."""
    from sn_sparse.estimators import LogisticRegression, LogisticRegressionCV

    models = {
        "plain": ("binary", LogisticRegression(2.0, class_weight="balanced")),
        "multinomial": ("multiclass", LogisticRegression(bounds=(-1, None))),
        "softmax_of_two": ("binary", LogisticRegression(multi_class="multinomial")),
        "against_the_rest": ("multiclass", LogisticRegression(solver="liblinear")),
        "sparsified": ("multiclass", LogisticRegression(0.1, 1.0)),
        "cv": ("multiclass", LogisticRegressionCV(Cs=3, cv=2, scoring="neg_log_loss")),
        "cv_new_layout": (
            "binary",
            LogisticRegressionCV(Cs=2, cv=2, l1_ratios=[0, 0.5], use_legacy_attributes=False),
        ),
    }
    for data, model in models.values():
        model.fit(*read(f"{data}.train"))
    models["sparsified"][1].sparsify()
    return models


def results():
    X, y = read("binary.train")
    objective, states = sn.objectives.Logistic(X, y), []
    infeasible = sn.find_feasible(*INFEASIBLE)
    return {
        "minimize": sn.minimize(objective, callback=states.append),
        "stopped": sn.minimize(objective, psi=sn.penalties.L1(1.0), max_iter=1),
        "state": states[1],
        "feasible": sn.find_feasible(INFEASIBLE[0][:2], INFEASIBLE[1][:2]),
        "infeasible": infeasible,
        "check_certificate": sn.check_certificate(*INFEASIBLE, infeasible.certificate),
        "check_derivatives": sn.check_derivatives(objective),
    }


def write_examples(checkout):
    for page in [checkout / "README.md", *checkout.glob("docs/*.md")]:
        blocks = re.findall(r"^```(?:python|sh)\n.*?^```\n", page.read_text(), re.M | re.S)
        if kept := [b for b in blocks if not re.search(r"^(make|mpiexec|srun) ", b, re.M)]:
            (STORED / f"{page.stem}.examples").write_text("\n".join(kept))


def write_commands():
    for name, (data, options) in COMMANDS.items():
        train, model = ["train", "-q", *options.split()], str(STORED / f"{name}.model")
        saving = ["--checkpoint", str(STORED / f"{name}.checkpoint")]
        assert main([*train, *saving, str(DATASETS / f"{data}.train"), model]) == 0
        test, out = str(DATASETS / f"{data}.test"), str(STORED / f"{name}.predictions")
        assert main(["predict", "-q", test, model, out]) == 0


def write_pickle(name, item, **facts):
    (STORED / f"{name}.pickle").write_bytes(pickle.dumps(item))
    facts["attributes"] = plain(pickle.loads(pickle.dumps(item)))
    (STORED / f"{name}.json").write_text(json.dumps(plain(facts)) + "\n")


def write_all():
    checkout = Path(sn.__file__).parents[1]
    if checkout.samefile(DATASETS.parent):
        raise SystemExit("put a checkout of the released commit on PYTHONPATH")
    shutil.rmtree(STORED, ignore_errors=True)
    STORED.mkdir()
    write_examples(checkout)
    lines = [f"{json.dumps(name)}: {json.dumps(item)}" for name, item in interface().items()]
    (STORED / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    (STORED / "flags.json").write_text(json.dumps(flags()) + "\n")
    write_commands()
    for name, (data, model) in estimators().items():
        X = read(f"{data}.test")[0][:SHOWN]
        answers = {"probabilities": model.predict_proba(X), "labels": model.predict(X)}
        write_pickle(f"estimator_{name}", model, data=data, **answers)
    write_pickle("path", sn.estimators.logistic_regression_path(*read("multiclass.train"), 3))
    for name, result in results().items():
        write_pickle(f"result_{name}", result)


if __name__ == "__main__":
    write_all()
