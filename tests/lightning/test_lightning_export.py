"""A trained model leaves Python, and takes batches of another size."""

import networks
import onnxruntime
import pytest
import torch
from networks import X
from torch import nn

EXAMPLE, ANY_BATCH = (X[:4],), ({0: torch.export.Dim("rows")},)


@pytest.fixture(scope="module")
def trained():
    model = networks.module()
    networks.trainer(max_epochs=1).fit(model, networks.loader(), [networks.loader()] * 2)
    return model.eval()


def exported(model, path):
    torch.export.save(torch.export.export(model, EXAMPLE, dynamic_shapes=ANY_BATCH), f"{path}.pt2")
    return torch.export.load(f"{path}.pt2").module()


def scripted(model, path, method="script"):
    if isinstance(model, nn.Sequential):
        script = torch.jit.script(model) if method == "script" else torch.jit.trace(model, EXAMPLE)
        script.save(path)
    else:
        model.to_torchscript(path, method, EXAMPLE[0])
    return torch.jit.load(path)


def traced(model, path):
    return scripted(model, path, "trace")


def in_onnxruntime(model, path):
    options = {"dynamic_shapes": ANY_BATCH, "input_names": ["X"], "dynamo": True}
    if isinstance(model, nn.Sequential):
        torch.onnx.export(model, EXAMPLE, path, **options)
    else:
        model.to_onnx(path, EXAMPLE, **options)
    session = onnxruntime.InferenceSession(path)
    return lambda rows: torch.from_numpy(session.run(None, {"X": rows.numpy()})[0])


@pytest.mark.parametrize("whole", [True, False], ids=["module", "backbone and head"])
@pytest.mark.parametrize("export", [exported, scripted, traced, in_onnxruntime])
def test_the_file_gives_the_same_logits(export, whole, trained, tmp_path):
    # torch 2.6 cannot load an exported Sequential within a Sequential.
    layers = trained.backbone if torch.__version__ < "2.7" else [trained.backbone]
    model = trained if whole else nn.Sequential(*layers, trained.head).eval()
    loaded = export(model, str(tmp_path / "model"))
    for rows in (X, X[:1]):
        torch.testing.assert_close(loaded(rows), trained(rows), atol=1e-4, rtol=0)
