"""Families of models that do something of their own, each beside transformers itself."""

import json
import shutil

import pytest
import torch
import transformers
from safetensors.torch import load_file, save_file

from bros_core import JobSpec, SpecError
from bros_core._data import read_sample
from bros_core._spec import ModelSpec
from bros_core._training import build_model
from testing.pretrained import WORDS

CPU = torch.device("cpu")
SIZES = {"vocab_size": len(WORDS), "hidden_size": 16, "intermediate_size": 16, "pad_token_id": 0}
SIZES |= {"num_hidden_layers": 4, "num_attention_heads": 2, "num_key_value_heads": 2, "head_dim": 8}
SIDES = {f"{s}coder_{n}": 2 for s in ("en", "de") for n in ("layers", "attention_heads", "ffn_dim")}
VISION = {
    "hidden_size": 8,
    "intermediate_size": 8,
    "num_hidden_layers": 6,
    "num_attention_heads": 2,
}
SPEC = JobSpec(task="data_selection", dataset={"id": "own"}, model={"source": "x"})
ROW = read_sample({"prompt": "old cat says", "completion": "meow meow"})


def saved(models, folder, config, kind=transformers.AutoModelForCausalLM, **tokenizer):
    torch.manual_seed(0)
    (model := kind.from_config(config).eval()).save_pretrained(folder)
    transformers.AutoTokenizer.from_pretrained(models / "gpt2", **tokenizer).save_pretrained(folder)
    return model


def built(folder, shape=(1,), version=2, **more):
    spec = ModelSpec(name="pretrained", source=str(folder), **more)
    return build_model(spec, shape, 0, 0, CPU, version=version)


@pytest.mark.parametrize(
    ("family", "own"),
    [
        ("Granite", {"logits_scaling": 0.01}),
        ("Cohere", {"logit_scale": 30.0}),
        ("Gemma2", {"final_logit_softcapping": 0.1}),
    ],
)
def test_scaled_and_capped_logits_are_still_made_in_pieces(family, own, models, tmp_path):
    theirs = saved(models, tmp_path, getattr(transformers, f"{family}Config")(**SIZES, **own))
    tokens = (model := built(tmp_path)).tokens(ROW)
    logits = theirs(torch.tensor([tokens.inputs])).logits[0]
    expected = torch.nn.functional.cross_entropy(logits, torch.tensor(tokens.targets))
    assert model.token_losses([tokens], SPEC)[0].mean().item() == pytest.approx(
        expected.item(), rel=1e-4
    )
    assert model._width == 16 and not model.warnings


def test_m2m_runs_as_its_own_loss_does(models, tmp_path):
    config = transformers.M2M100Config(vocab_size=len(WORDS), d_model=16, pad_token_id=0, **SIDES)
    theirs = saved(models, tmp_path, config, transformers.AutoModelForSeq2SeqLM)
    tokens = (model := built(tmp_path)).tokens(ROW)
    expected = theirs(torch.tensor([tokens.inputs]), labels=torch.tensor([tokens.targets])).loss
    assert model.token_losses([tokens], SPEC)[0].mean().item() == pytest.approx(
        expected.item(), rel=1e-4
    )


@pytest.mark.parametrize(("version", "first"), [(2, "<system>"), (1, "old")])
def test_windows_and_cut_rows_begin_with_bos_but_in_a_released_job(
    version, first, models, tmp_path
):
    saved(
        models,
        tmp_path,
        transformers.LlamaConfig(**SIZES),
        bos_token="<system>",
        add_bos_token=True,
    )
    model = built(tmp_path, version=version, sequence_length=8)
    window = model.window([WORDS.index("old")] * 9)
    cut = model.tokens(read_sample({"prompt": "old " * 20, "completion": "meow"}))
    assert [WORDS[each.inputs[0]] for each in (window, cut)] == [first] * 2
    assert len(window.inputs) == len(window.targets) == 8


@pytest.mark.parametrize(("name", "shape"), [("llama", (1,)), ("bert", ())])
def test_a_checkpoint_that_lacks_weights_is_refused(name, shape, models, tmp_path):
    file = shutil.copytree(models / name, tmp_path / name) / "model.safetensors"
    weights = {key: each.clone() for key, each in load_file(file).items()}
    del weights[lacking := max(key for key in weights if ".1." in key)]
    save_file(weights, file, {"format": "pt"})
    with pytest.raises(SpecError, match=f"lack '{lacking}'"):
        built(file.parent, shape)


def test_freeze_does_not_count_a_vision_tower(models, tmp_path):
    vision = VISION | {"image_size": 8, "patch_size": 4}
    config = transformers.Gemma3Config(
        text_config=SIZES, vision_config=vision, mm_tokens_per_image=4
    )
    saved(models, tmp_path, config)
    trained = [
        name for name, p in built(tmp_path, freeze=0.5).module.named_parameters() if p.requires_grad
    ]
    assert {name.split("layers.")[1][0] for name in trained if "layers." in name} == {"2", "3"}
    assert not any("vision" in name for name in trained)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("name", ["pooled", "bge-small", "e5-small"])
def test_an_encoder_has_its_own_pooling_and_prefix_but_in_a_released_job(
    name, version, models, tmp_path
):
    folder = shutil.copytree(models / "bert", tmp_path / name)
    if name == "pooled":
        (folder / "1_Pooling").mkdir()
        (folder / "1_Pooling/config.json").write_text(json.dumps({"pooling_mode_cls_token": True}))
    prefix = "query: " if (name, version) == ("e5-small", 2) else ""
    ids = transformers.AutoTokenizer.from_pretrained(folder)(prefix + "old cat says")["input_ids"]
    states = transformers.AutoModel.from_pretrained(folder)(torch.tensor([ids]))[0][0]
    expected = states[0] if version == 2 and not prefix else states.mean(0)
    found = built(folder, (), version)(["old cat says", "big red wet dog"])[0]
    torch.testing.assert_close(found, expected / expected.norm())
