"""Text models, built from the modules that sentence-transformers finds for them."""

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from sentence_transformers import SentenceTransformer, SentenceTransformerModelCardData
from torch import Tensor, is_tensor, nn

BATCH_SIZE = 32


class TextPreprocessor:
    """Tokenises as the sentence model does, through a weightless copy of its first module.

    Attributes:
        constants: what the modules need beside the tensors, such as the length of the prompt.
            They stay out of the batches, so that those can be divided by rows.
    """

    def __init__(self, sentence_model: SentenceTransformer) -> None:
        self.prompt = sentence_model.prompts.get(sentence_model.default_prompt_name or "")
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

    def batches(self, items: Iterable[object]) -> Iterator[tuple[list[int], dict[str, Tensor]]]:
        """Rows and their inputs. Texts of like length go together, which saves padding."""
        texts = self._texts(items)
        order = sorted(range(len(texts)), key=lambda row: -len(texts[row]))
        for start in range(0, len(order), BATCH_SIZE):
            rows = order[start : start + BATCH_SIZE]
            yield rows, self([texts[row] for row in rows])

    def _texts(self, items: Iterable[object]) -> list[str]:
        texts = []
        for row, item in enumerate(items):
            if not isinstance(item, str):
                raise ValueError(
                    f"A text model takes strings, but row {row} is {item!r:.60}. "
                    'Drop the rows with a missing text, or fill them with "".'
                )
            encodable = item.encode(errors="replace").decode()  # tokenisers refuse lone surrogates
            texts.append(encodable or self.empty_text)
        return texts

    def _features(self, texts: list[str]) -> Mapping[str, Any]:
        return self.input_module.preprocess(texts, prompt=self.prompt)


class TextNetwork(nn.Module):
    """A transformer, its pooling, and any layers after that."""

    modality = "text"

    def __init__(self, name: str, model_options: Mapping[str, Any]) -> None:
        super().__init__()
        sentence_model = SentenceTransformer(
            name,
            device="cpu",
            trust_remote_code=False,
            model_kwargs=dict(model_options),
            model_card_data=SentenceTransformerModelCardData(local_files_only=True),
        )
        tokenizer = sentence_model.tokenizer
        if getattr(tokenizer, "pad_token", "") is None:  # as in GPT-2; the padding is masked
            tokenizer.pad_token = tokenizer.eos_token
        self.stages = nn.Sequential(*sentence_model.children())
        self.preprocessor = TextPreprocessor(sentence_model)
        self.width = sentence_model.truncate_dim

    @property
    def model(self) -> nn.Module:
        return getattr(self.stages[0], "model", self.stages[0])  # static embeddings have none

    def forward(self, inputs: Mapping[str, Tensor]) -> Tensor:
        features = self.stages({**inputs, **self.preprocessor.constants})
        return features["sentence_embedding"][:, : self.width]

    def extra_repr(self) -> str:
        return f"prompt={self.preprocessor.prompt!r}, max_tokens={self.preprocessor.max_tokens}"


def _without_weights(module: Any) -> Any:
    """A copy that shares the tokeniser, and whose tensors have shapes but no values."""
    stand_ins = {id(module.tokenizer): module.tokenizer}
    for tensor in (*module.parameters(), *module.buffers()):
        stand_ins[id(tensor)] = tensor.detach().to("meta")
    return copy.deepcopy(module, stand_ins)
