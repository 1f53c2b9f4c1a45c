import json
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import torch
import transformers as hf
from sentence_transformers import SentenceTransformer
from sentence_transformers.sentence_transformer import modules
from tiny_models import text_model
from torch.utils.data import DataLoader

from rsvm_torch.pretrained import Encoder

TEXTS = ["good film", "", "bad plot " * 500, "plot", "Good, good film"] * 8


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return text_model(tmp_path_factory.mktemp("bert"))


@pytest.mark.parametrize("pooling", ["cls", "mean", "max", "lasttoken"])
def test_a_sentence_model_agrees_with_sentence_transformers(folder, pooling, tmp_path):
    stages = [
        modules.Transformer(str(folder), max_seq_length=12),
        modules.Pooling(16, pooling, include_prompt=pooling != "mean"),
        modules.Dense(16, 6),
        modules.Normalize(),
    ]
    reference = SentenceTransformer(
        modules=stages, prompts={"ask": "query query "}, default_prompt_name="ask"
    )
    reference.save(str(tmp_path), create_model_card=False)
    encoder = Encoder(tmp_path)
    embeddings = encoder.embed(TEXTS)
    assert embeddings.dtype == np.float32 and encoder.out_features == 6
    np.testing.assert_allclose(embeddings, reference.encode(TEXTS), atol=1e-6)
    inputs = encoder.collate(TEXTS)
    np.testing.assert_allclose(encoder.eval()(inputs).detach().cpu(), embeddings, atol=1e-6)


def test_a_plain_model_gives_the_mean_of_its_token_states(folder):
    tokens = hf.AutoTokenizer.from_pretrained(folder)("good film", return_tensors="pt")
    expected = hf.AutoModel.from_pretrained(folder)(**tokens).last_hidden_state.mean(1).detach()
    column = pd.Series(["bad bad bad plot", "good film"], index=[7, 3])
    np.testing.assert_allclose(Encoder(folder).embed(column)[1:], expected, atol=1e-6)


def test_a_decoder_without_padding_or_special_tokens_takes_empty_texts(tmp_path):
    config = hf.GPT2Config(vocab_size=3, n_embd=8, n_layer=1, n_head=1, n_positions=16)
    hf.GPT2Model(config).save_pretrained(tmp_path)
    hf.GPT2Tokenizer({"<|endoftext|>": 0, "a": 1, "Ġ": 2}, []).save_pretrained(tmp_path)
    encoder = Encoder(tmp_path)
    together = encoder.embed(["", "a a " * 50])
    np.testing.assert_allclose(encoder.embed([""]), together[:1], atol=1e-6)


@pytest.mark.parametrize("missing", [None, np.nan, pd.NA])
def test_a_missing_text_is_refused_by_row(folder, missing):
    with pytest.raises(ValueError, match="row 40 is"):
        Encoder(folder).embed([*TEXTS, missing])


def test_odd_collections(folder):
    encoder = Encoder(folder)
    assert encoder.embed([]).shape == (0, 16)
    assert np.isfinite(encoder.embed(iter(["good \udc80"]))).all()
    for wrong in ("good film", pd.DataFrame({"text": TEXTS})):
        with pytest.raises(TypeError, match="a list or a column"):
            encoder.embed(wrong)


def test_dropout_is_on_in_training_and_off_in_embed(folder):
    encoder = Encoder(folder)
    assert np.array_equal(encoder.embed(TEXTS), encoder.embed(TEXTS))
    inputs = encoder.collate(TEXTS)
    assert not torch.equal(encoder(inputs), encoder(inputs))


@pytest.mark.parametrize("kind", [hf.BertModel, hf.MPNetModel])
@pytest.mark.parametrize(("layers", "blocks"), [(0, ""), (2, "12"), (3, "012"), (9, "012")])
def test_only_the_last_blocks_are_trained(kind, layers, blocks, tmp_path):
    with torch.no_grad():
        model = Encoder(text_model(tmp_path, kind), layers).model
    prefixes = tuple(f"encoder.layer.{block}." for block in blocks)
    for name, parameter in model.named_parameters():
        assert parameter.requires_grad == name.startswith(prefixes), name


def test_every_trainable_parameter_gets_a_gradient(folder):
    encoder = Encoder(folder)
    encoder(encoder.collate(TEXTS)).sum().backward()
    assert encoder.model.embeddings.word_embeddings.weight.requires_grad
    assert all(each.grad is not None for each in encoder.parameters() if each.requires_grad)


def test_collate_takes_indices_and_probabilities(folder):
    collate = Encoder(folder).collate
    indices = collate([("good", np.int32(1)), ("bad", torch.tensor(0))])[1]
    torch.testing.assert_close(indices, torch.tensor([1, 0]))
    rows = collate([("good", np.array([0.25, 0.75])), ("bad", [1, 0])])[1]
    torch.testing.assert_close(rows, torch.tensor([[0.25, 0.75], [1, 0]]))
    with pytest.raises(ValueError, match="LabelEncoder"):
        collate([("good", "liked")])


def test_workers_get_collate_without_the_weights(folder):
    encoder = Encoder(folder)
    pickled = pickle.dumps(encoder.collate)
    weights = encoder.model.embeddings.word_embeddings.weight.detach().cpu().numpy().tobytes()
    assert weights in pickle.dumps(encoder) and weights not in pickled
    pairs = [(text, 0) for text in TEXTS]
    [batch] = DataLoader(pairs, len(pairs), collate_fn=pickle.loads(pickled), num_workers=1)
    torch.testing.assert_close(batch, encoder.collate(pairs))


def test_long_work_shows_progress(folder, monkeypatch, capsys):
    encoder = Encoder(folder)
    monkeypatch.setattr("rsvm_torch.pretrained.encoder.PROGRESS_DELAY", 0)
    encoder.embed(TEXTS, progress=False)
    assert "Embedding" not in capsys.readouterr().err
    encoder.embed(TEXTS)
    assert "Embedding" in capsys.readouterr().err


class LeavesAMark:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.mark.parametrize("where", ["architecture", "sentence module", "weights"])
def test_a_models_own_code_is_never_run(where, tmp_path):
    folder = tmp_path / "model"
    mark = tmp_path / "ran"
    SentenceTransformer(str(text_model(folder))).save(str(folder), create_model_card=False)
    (folder / "own.py").write_text(f"open({str(mark)!r}, 'w')")
    if where == "architecture":
        classes = {"AutoConfig": "own.Config", "AutoModel": "own.Model"}
        (folder / "config.json").write_text(json.dumps({"model_type": "own", "auto_map": classes}))
    elif where == "sentence module":
        stage = {"idx": 0, "name": "0", "path": "", "type": "own.Stage"}
        (folder / "modules.json").write_text(json.dumps([stage]))
    else:
        (folder / "model.safetensors").unlink()
        torch.save({"weight": LeavesAMark(mark)}, folder / "pytorch_model.bin")
    permissive = {"model_args": {"trust_remote_code": True, "weights_only": False}}
    (folder / "sentence_bert_config.json").write_text(json.dumps(permissive))
    with pytest.raises(ValueError, match="code of its own"):
        Encoder(folder)
    assert not mark.exists()


def test_wrong_arguments_are_named(folder, tmp_path):
    with pytest.raises(OSError, match=r"Cannot load the model .*nowhere"):
        Encoder(tmp_path / "nowhere")
    with pytest.raises(ValueError, match="trainable_layers"):
        Encoder(folder, -1)
    with pytest.raises(ValueError, match="is a text model"):
        Encoder(folder, image_size=112)


def test_without_the_extra_the_import_says_what_to_install():
    code = "import sys; sys.modules['sentence_transformers'] = None; import rsvm_torch.pretrained"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "rsvm-torch[pretrained]" in run.stderr.splitlines()[-1]
