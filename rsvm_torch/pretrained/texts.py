"""Text models, built from the modules that sentence-transformers finds for them."""

import copy
import hashlib
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import torch
from sentence_transformers import SentenceTransformer, SentenceTransformerModelCardData
from sentence_transformers.sentence_transformer.modules import Pooling
from sentence_transformers.util import is_sentence_transformer_model
from torch import Tensor, is_tensor, nn

from rsvm_torch.migrations import modules as migrations
from rsvm_torch.pretrained.foreign_code import OWN_CODE, RefusedError
from rsvm_torch.pretrained.lengths import without_padding

TOKENISED_AT_ONCE = 256  # texts
PROBE = "Aa é, 中 1? Unbelievably"  # shows how a tokeniser normalises and splits
MEAN, LAST_TOKEN = "mean", "lasttoken"
FEATURE_METHODS = re.compile(r"forward|get_\w+_features")
ROUNDING = 1e-5  # of a state in float32, as a share of what another token changes in its own place

Text: TypeAlias = str | tuple[str, str]


class TextPreprocessor:
    """Tokenises as the sentence model does, through a weightless copy of its first module.

    Attributes:
        constants: what the modules need beside the tensors, such as the length of the prompt.
            They stay out of the batches, so that those can be divided by rows.
    """

    def __init__(self, sentence_model: SentenceTransformer, prompt: str | None) -> None:
        default_prompt = sentence_model.prompts.get(sentence_model.default_prompt_name or "")
        self.prompt = default_prompt if prompt is None else prompt
        self.max_tokens = sentence_model.max_seq_length
        self.input_module = _without_weights(sentence_model[0])
        empty = self._features([""])
        self.constants = {key: value for key, value in empty.items() if not is_tensor(value)}
        self.empty_text = "" if empty["input_ids"].numel() else " "  # a model needs one token

    def __call__(self, items: Sequence[object]) -> dict[str, Tensor]:
        features = self._features(self._texts(items))
        return {key: value for key, value in features.items() if is_tensor(value)}

    def example(self) -> dict[str, Tensor]:
        return self(["An example."])

    def batches(
        self, items: Iterable[object], device: torch.device
    ) -> Iterator[tuple[list[int], Mapping[str, Tensor]]]:
        """Rows and their inputs. Texts of like length go together, which saves padding."""
        texts = self._texts(items)
        order = sorted(range(len(texts)), key=lambda row: -len(str(texts[row])))
        for start in range(0, len(order), TOKENISED_AT_ONCE):
            rows = order[start : start + TOKENISED_AT_ONCE]
            tokenised = self([texts[row] for row in rows])
            for group, inputs in without_padding(tokenised, len(rows), device):
                yield [rows[k] for k in group], inputs

    def _texts(self, items: Iterable[object]) -> list[Text]:
        texts: list[Text] = []
        for row, item in enumerate(items):
            if isinstance(item, tuple | list) and len(item) == 2:
                texts.append((self._text(item[0], row), self._text(item[1], row)))
            else:
                texts.append(self._text(item, row))
            if type(texts[-1]) is not type(texts[0]):
                raise ValueError(f"Row {row} and row 0 must be both pairs of texts, or neither.")
        return texts

    def _text(self, item: object, row: int) -> str:
        if isinstance(item, Mapping):
            raise ValueError(f"Row {row} is a dict with the keys {list(item)}. Pass one column.")
        if not isinstance(item, str):
            raise ValueError(
                f"A text model takes strings, but row {row} is {item!r:.60}. "
                'Drop the rows with a missing text, or fill them with "".'
            )
        encodable = item.encode(errors="replace").decode()  # tokenisers refuse lone surrogates
        return encodable or self.empty_text

    def _features(self, texts: Sequence[Text]) -> Mapping[str, Any]:
        return self.input_module.preprocess(texts, prompt=self.prompt)


class TextNetwork(nn.Module):
    """A transformer, its pooling, and any layers after that."""

    modality = "text"

    def __init__(self, name: str, model_options: Mapping[str, Any], prompt: str | None) -> None:
        super().__init__()
        sentence_model = SentenceTransformer(
            name,
            device="cpu",
            trust_remote_code=False,
            model_kwargs=dict(model_options),
            model_card_data=SentenceTransformerModelCardData(local_files_only=True),
        )
        _require_feature_methods(sentence_model)
        _prepare_tokenizer(sentence_model.tokenizer)
        if room := _room_for_positions(sentence_model):
            sentence_model.max_seq_length = min(sentence_model.max_seq_length or room, room)
        self.stages = nn.Sequential(*sentence_model.children())
        self.preprocessor = TextPreprocessor(sentence_model, prompt)
        self.width = sentence_model.truncate_dim
        self.own_pooling: str | None = None  # where we choose it, and not sentence-transformers
        # sentence-transformers knows a causal model only by a class name that ends in ForCausalLM.
        takes_mean = getattr(self.stages[-1], "pooling_mode", None) == MEAN
        if takes_mean and not is_sentence_transformer_model(name) and self._is_causal():
            self._pool_by(LAST_TOKEN)

    def __setstate__(self, state: dict[str, Any]) -> None:
        migrations.upgrade_text_network(state)
        super().__setstate__(state)

    @property
    def model(self) -> nn.Module:
        return getattr(self.stages[0], "model", self.stages[0])  # static embeddings have none

    def forward(self, inputs: Mapping[str, Tensor]) -> Tensor:
        features = self.stages({**inputs, **self.preprocessor.constants})
        return features["sentence_embedding"][:, : self.width]

    def input_settings(self) -> dict[str, object]:
        """What decides the features of a text beside the weights, as plain values."""
        own = self.preprocessor
        vocabulary = sorted(own.input_module.tokenizer.get_vocab().items())
        probe = own.input_module.preprocess([PROBE])["input_ids"].tolist()
        tokenizer = hashlib.sha256(json.dumps([vocabulary, probe]).encode()).hexdigest()[:12]
        found = {"tokenizer": tokenizer, "max_tokens": own.max_tokens, "prompt": own.prompt or ""}
        return found | ({"pooling": self.own_pooling} if self.own_pooling else {})

    def adopt_settings(self, saved: Mapping[str, Any]) -> None:
        """Pool as in the training of a checkpoint."""
        if self.own_pooling:
            self._pool_by(migrations.pooling_of(saved))

    def extra_repr(self) -> str:
        return f"prompt={self.preprocessor.prompt!r}, max_tokens={self.preprocessor.max_tokens}"

    def _pool_by(self, mode: Any) -> None:
        self.own_pooling = mode
        pooling: Any = self.stages[-1]
        self.stages[-1] = Pooling(pooling.get_embedding_dimension(), mode)

    @torch.no_grad()
    def _is_causal(self) -> bool:
        """Whether the state of a token is the same whatever follows it."""
        inputs = self.preprocessor([PROBE, PROBE])
        tokens = inputs["input_ids"]
        tokens[1, 1:] = tokens[1, 1:].eq(0)  # each becomes another, the token 0 or 1
        states = self.stages[0].eval()(inputs)["token_embeddings"]
        change = (states[0] - states[1]).norm(dim=1)
        return bool(change[0] < ROUNDING * change[-1])


def _require_feature_methods(sentence_model: nn.Module) -> None:
    """A module's settings name the method of the model that is called."""
    for module in sentence_model.modules():
        for settings in getattr(module, "modality_config", {}).values():
            if not FEATURE_METHODS.fullmatch(settings["method"]):
                raise RefusedError(OWN_CODE)


def _prepare_tokenizer(tokenizer: Any) -> None:
    words = tokenizer.get_vocab().keys() - set(getattr(tokenizer, "all_special_tokens", ()))
    if len(words) <= 1:  # transformers makes up such a one where it finds no files
        raise ValueError("It has no tokenizer; save that into the same folder.")
    if getattr(tokenizer, "pad_token", "") is None:  # as in GPT-2; the padding is masked
        tokenizer.pad_token = tokenizer.eos_token
    if hasattr(tokenizer, "padding_side"):  # on the left, a text's positions would vary by batch
        tokenizer.padding_side = "right"


def _room_for_positions(model: nn.Module) -> int | None:
    """In RoBERTa and its relatives, the positions start after the index of the padding."""
    for name, table in model.named_modules():
        is_positions = name.endswith("position_embeddings") and isinstance(table, nn.Embedding)
        if is_positions and table.padding_idx is not None:
            return table.num_embeddings - table.padding_idx - 1
    return None


def _without_weights(module: Any) -> Any:
    """A copy that shares the tokeniser, and whose tensors have shapes but no values."""
    stand_ins = {id(module.tokenizer): module.tokenizer}
    for tensor in (*module.parameters(), *module.buffers()):
        stand_ins[id(tensor)] = tensor.detach().to("meta")
    return copy.deepcopy(module, stand_ins)
