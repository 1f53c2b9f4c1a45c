import json
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import peft
import pytest
import torch
import transformers as hf
from sentence_transformers import SentenceTransformer
from sentence_transformers.sentence_transformer import modules
from tiny_models import SIZES, text_model
from torch import nn
from torch.utils.data import DataLoader

from rsvm_torch.pretrained import Encoder
from rsvm_torch.pretrained.cache import embed_distinct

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


@pytest.mark.parametrize(("progress", "is_terminal"), [(True, True), (True, False), (False, True)])
def test_long_work_shows_progress_on_a_terminal(progress, is_terminal, folder, monkeypatch, capsys):
    encoder = Encoder(folder)
    monkeypatch.setattr("rsvm_torch.pretrained.encoder.DELAY", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    encoder.embed(TEXTS, progress=progress)
    assert ("Embedding" in capsys.readouterr().err) == (progress and is_terminal)


def test_a_prompt_stands_before_each_text(folder):
    expected = Encoder(folder).embed(["query good film"])
    np.testing.assert_allclose(Encoder(folder, prompt="query ").embed(["good film"]), expected)


def test_a_pair_is_one_input_as_the_tokeniser_takes_it(folder):
    tokens = hf.AutoTokenizer.from_pretrained(folder)("good film", "plot", return_tensors="pt")
    expected = hf.AutoModel.from_pretrained(folder)(**tokens).last_hidden_state.mean(1).detach()
    encoder = Encoder(folder).eval()
    np.testing.assert_allclose(encoder.embed([("good film", "plot")]), expected, atol=1e-6)
    for sample in (("good film", "plot", 1), (("good film", "plot"), 1)):
        inputs, target = encoder.collate([sample])
        torch.testing.assert_close((encoder(inputs), target), (expected, torch.tensor([1])))
    with pytest.raises(ValueError, match="both pairs of texts, or neither"):
        encoder.embed([("good", "plot"), "film"])


def test_dict_rows_are_understood_and_a_dict_of_columns_is_refused(folder):
    encoder = Encoder(folder)
    rows = [{"id": 7, "text": "good", "label": 1}]
    torch.testing.assert_close(encoder.collate(rows), encoder.collate([("good", 1)]))
    with pytest.raises(ValueError, match=r"but has \['body'\]"):
        encoder.collate([{"body": "good"}])
    for call in (encoder.embed, encoder.collate):
        with pytest.raises(TypeError, match="dict"):
            call({"text": ["good"]})


def test_a_folder_without_a_tokenizer_is_refused(folder, tmp_path):
    hf.AutoModel.from_pretrained(folder).save_pretrained(tmp_path)
    with pytest.raises(ValueError, match="no tokenizer"):
        Encoder(tmp_path)


def test_a_text_depends_neither_on_its_batch_nor_on_what_lies_beyond_the_positions(tmp_path):
    text_model(tmp_path, hf.RobertaModel)
    settings = {"model_max_length": 10**6, "padding_side": "left"}
    hf.AutoTokenizer.from_pretrained(tmp_path, **settings).save_pretrained(tmp_path)
    encoder = Encoder(tmp_path)
    short, long, longer = encoder.embed(["good film", "bad " * 100, "bad " * 200])
    np.testing.assert_allclose(long, longer, atol=1e-6)
    np.testing.assert_allclose(encoder.embed(["good film"])[0], short, atol=1e-6)


@pytest.mark.parametrize(("layers", "blocks"), [(None, "012"), (1, "2")])
def test_a_saved_adapter_is_what_trains(layers, blocks, folder, tmp_path):
    lora = peft.LoraConfig(r=2, target_modules=["query"])
    peft.get_peft_model(hf.BertModel.from_pretrained(folder), lora).save_pretrained(tmp_path)
    hf.AutoTokenizer.from_pretrained(folder).save_pretrained(tmp_path)
    weights = Encoder(tmp_path, layers).model.named_parameters()
    trained = [name for name, weight in weights if weight.requires_grad]
    assert all("lora_" in name for name in trained)
    assert {name.split(".")[2] for name in trained} == set(blocks)


def test_of_a_sentence_clip_the_text_tower_is_trained(tmp_path):
    text = {"vocab_size": 6, "max_position_embeddings": 16, "eos_token_id": 1, **SIZES}
    vision = {"image_size": 32, "patch_size": 8, **SIZES, "num_hidden_layers": 5}
    config = hf.CLIPConfig(text_config=text, vision_config=vision, projection_dim=8)
    hf.CLIPModel(config).save_pretrained(base := tmp_path / "base")
    tokens = ["<|startoftext|>", "<|endoftext|>", "a", "b", "a</w>", "b</w>"]
    tokenizer = hf.CLIPTokenizer({token: i for i, token in enumerate(tokens)}, [])
    hf.CLIPProcessor(hf.CLIPImageProcessorPil(), tokenizer).save_pretrained(base)
    stage = {
        "idx": 0,
        "name": "0",
        "path": "base",
        "type": "sentence_transformers.models.CLIPModel",
    }
    (tmp_path / "modules.json").write_text(json.dumps([stage]))  # as on the hub
    reference = SentenceTransformer(str(tmp_path))
    encoder = Encoder(tmp_path, trainable_layers=1)
    np.testing.assert_allclose(encoder.embed(["a b"]), reference.encode(["a b"]), atol=1e-6)
    trained = [name for name, weight in encoder.model.named_parameters() if weight.requires_grad]
    blocks = {name.partition(".layers.")[2][0] for name in trained if ".layers." in name}
    assert blocks == {"2"} and all(name.startswith("text_") for name in trained)


def test_static_embeddings_load_and_are_cached(folder, tmp_path):
    static = modules.StaticEmbedding(hf.AutoTokenizer.from_pretrained(folder), embedding_dim=4)
    SentenceTransformer(modules=[static]).save(str(tmp_path / "m"), create_model_card=False)
    assert embed_distinct(Encoder(tmp_path / "m"), {"key": "good"}, cached=True).vectors[
        "key"
    ].shape == (4,)


@torch.no_grad()
def test_it_stays_where_it_is_put_and_its_inputs_follow(gpu, folder):
    network = nn.Sequential(encoder := Encoder(folder), nn.Linear(encoder.out_features, 2)).eval()
    inputs = encoder.collate(["good", "bad film"])
    logits, features = network(inputs), encoder.embed(["good"])
    assert logits.is_cpu
    moved = network.to(gpu)(inputs)
    assert moved.device == gpu
    torch.testing.assert_close(moved.cpu(), logits, atol=1e-4, rtol=0)
    np.testing.assert_allclose(encoder.embed(["good"]), features, atol=1e-4)


def test_no_kernels_are_fetched_for_a_device(folder):
    assert not Encoder(folder).model.use_kernels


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
