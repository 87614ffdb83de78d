"""Store a learned constraint as one ONNX file."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from freqbound import __version__
from freqbound.config import Config
from freqbound.constraint.network import SIMULATION_KEYS, Layers, LearnedConstraint
from freqbound.errors import DataError
from freqbound.extras import require
from freqbound.files import atomic

#: The convex form has a number of its own, so that a reader of networks alone refuses it.
FORMATS: dict[Any, int] = {"relu": 1, "convex": 2}
# Old enough for any runtime, and new enough for float64 in every operator used.
_OPSET, _IR_VERSION = 14, 7


def to_onnx(layers: Layers, outputs: int | None = None) -> Any:
    """A float64 graph from `points` to `margins`, in operators that OMLT parses.

    With `outputs`, the last layer is cut into that many runs, and each gives its largest value.
    float32 would lose an input that varies little around a large value.
    """
    onnx = require("onnx")
    helper, nodes, arrays, current = onnx.helper, [], [], "points"
    for number, (weights, biases) in enumerate(layers):
        arrays.append(onnx.numpy_helper.from_array(weights, f"weights{number}"))
        arrays.append(onnx.numpy_helper.from_array(biases, f"biases{number}"))
        steps = [("MatMul", [f"weights{number}"]), ("Add", [f"biases{number}"]), ("Relu", [])]
        for operator, operands in steps if number < len(layers) - 1 else steps[:-1]:
            name = f"{operator}{number}"
            nodes.append(helper.make_node(operator, [current, *operands], [f"{name}_out"], name))
            current = f"{name}_out"
    if outputs:
        shape = np.array([0, outputs, len(layers[-1][1]) // outputs], np.int64)
        arrays.append(onnx.numpy_helper.from_array(shape, "shape"))
        nodes.append(helper.make_node("Reshape", [current, "shape"], ["pieces"], "Reshape"))
        nodes.append(helper.make_node("ReduceMax", ["pieces"], [""], "Max", axes=[2], keepdims=0))
    nodes[-1].output[0] = "margins"
    ends = [
        [helper.make_tensor_value_info(name, onnx.TensorProto.DOUBLE, ["point", size])]
        for name, size in (
            ("points", len(layers[0][0])),
            ("margins", outputs or len(layers[-1][1])),
        )
    ]
    return helper.make_model(
        helper.make_graph(nodes, "frequency_constraint", *ends, arrays),
        opset_imports=[helper.make_opsetid("", _OPSET)],
        ir_version=_IR_VERSION,
        producer_name="freqbound",
        producer_version=__version__,
        doc_string="A point inside the bounds is predicted stable if every margin is at most 0.",
    )


def save_constraint(constraint: LearnedConstraint, path: str | os.PathLike[str]) -> None:
    """Write the network, with its names, units, bounds and config as JSON in the metadata.

    Args:
        constraint: What `learn_constraint` returned.
        path: The ONNX file to write.
    """
    convex = constraint.form == "convex"
    model = to_onnx(constraint.layers, len(constraint.outputs) if convex else None)
    fields = ("inputs", "units", "bounds", "outputs", "offset", "metrics")
    stored = {name: getattr(constraint, name) for name in fields}
    stored |= {
        "format": FORMATS[constraint.form],
        "config": constraint.config.plain(*SIMULATION_KEYS),
    }
    require("onnx").helper.set_model_props(model, {k: json.dumps(v) for k, v in stored.items()})
    with atomic(path) as partial:
        partial.write_bytes(model.SerializeToString())


def load_constraint(path: str | os.PathLike[str]) -> LearnedConstraint:
    """Read a file that `snakemake constraint` or `save_constraint` wrote.

    Args:
        path: The ONNX file.
    """
    onnx = require("onnx")
    unreadable = require("google.protobuf.message").DecodeError
    fix = "Make it with `snakemake constraint`."
    try:
        model = onnx.load_from_string(Path(path).read_bytes())
        stored = {entry.key: json.loads(entry.value) for entry in model.metadata_props}
        form = {number: form for form, number in FORMATS.items()}[stored["format"]]
        arrays = {a.name: onnx.numpy_helper.to_array(a) for a in model.graph.initializer}
        return LearnedConstraint(
            tuple((arrays[f"weights{n}"], arrays[f"biases{n}"]) for n in range(len(arrays) // 2)),
            tuple(stored["inputs"]),
            tuple(stored["units"]),
            tuple((low, high) for low, high in stored["bounds"]),
            tuple(stored["outputs"]),
            stored["offset"],
            Config.model_validate(stored["config"]),
            stored["metrics"],
            form,
        )
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. {fix}") from None
    except (unreadable, KeyError, TypeError, ValueError):
        raise DataError(
            f"{path} is damaged, or not a constraint that this version of freqbound reads. {fix}"
        ) from None
