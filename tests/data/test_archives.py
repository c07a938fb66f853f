"""Images and text in folders, however they were packed."""

import gzip
import io
import tarfile

import numpy as np
import pytest
from PIL import Image

from bros_core._data import read_dataset
from bros_core._data.base import limits
from bros_core._errors import DataError
from tests.support.files import image, tarred, zipped

PETS = {"dog/1.png": image(200), "chât/2.png": image(20), "chât/1.png": image(10)}
JUNK = {"__MACOSX/dog/._1.png": b"\0", "dog/.DS_Store": b"\0", "chât/Thumbs.db": b"\0"}
TEXTS = {"news/b.txt": b"two\r\n", "news/a.md": "één".encode("utf-16"), "code/x.py": b"x = 1"}


def within(folder, members):
    return {folder + name: content for name, content in members.items()}


PACKINGS = {
    "zip": zipped(PETS),
    **{mode: tarred(PETS, mode) for mode in ("w", "w:gz", "w:bz2", "w:xz")},
    "junk": zipped(PETS | JUNK),
    "wrapped": tarred(within("./export/pets/", PETS) | {"./export/README.txt": b"Pets"}),
    "backslashes": zipped({name.replace("/", "\\"): data for name, data in PETS.items()}),
    "decomposed": zipped({name.replace("â", "a\u0302"): data for name, data in PETS.items()}),
    "Windows": zipped({name.replace("â", "X"): data for name, data in PETS.items()}).replace(
        b"chXt", "chât".encode("cp850")
    ),
    "Latin-1": tarred({name.replace("â", "\udce2"): data for name, data in PETS.items()}),
    "folder entries": zipped({"dog/": b"", "empty\\": b""} | PETS),
    "unmarked UTF-8": zipped(
        {name.replace("â", "XX"): data for name, data in PETS.items()}
    ).replace(b"chXXt", "chât".encode()),
}


@pytest.mark.parametrize("packing", [*PACKINGS, "folder"])
def test_every_packing_gives_the_same_images(upload, tmp_path, packing):
    for name, content in (PETS | JUNK).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(content)
    data = read_dataset(upload(PACKINGS[packing]) if packing in PACKINGS else tmp_path)
    assert (data.classes, data.train.y.tolist()) == (("chât", "dog"), [0, 0, 1])
    assert data.train.ids.tolist() == ["chât/1.png", "chât/2.png", "dog/1.png"]
    expected = np.uint8([10, 20, 200])[:, None, None].repeat(4, 1).repeat(4, 2)
    np.testing.assert_array_equal(data.train.x, expected, strict=True)


def test_sizes_and_modes_are_brought_together(upload):
    pictures = {
        "a/1.png": (image(90, size=(6, 4)), [90] * 3),
        "a/2.PNG": (image((9, 8, 7), mode="RGB", size=(6, 4)), [9, 8, 7]),
        "a/3.png": (image((0, 0, 0, 0), mode="RGBA", size=(50, 70)), [255] * 3),
        "b/4.png": (image(257 * 100, mode="I;16", size=(1, 1)), [100] * 3),
        "b/5.gif": (image((255, 0, 0), "GIF", mode="RGB"), [255, 0, 0]),
        "b/6.tif": (image((0, 255, 255, 0), "TIFF", (9, 9), "CMYK"), [255, 0, 0]),
        "b/7.jpg": (image(128, "JPEG", (300, 200)), [128] * 3),
    }
    path = upload(zipped({name: content for name, (content, _) in pictures.items()}))
    data = read_dataset(path, upload(zipped({f"a/{row}.png": image(0) for row in range(3)})))
    assert data.train.x.shape == (7, 4, 6, 3) and data.validation.x.shape == (3, 4, 6, 3)
    assert data.train.x[:, 1, 1].tolist() == [colour for _, colour in pictures.values()]
    assert "resized 5 images to 6×4" in data.notes[0]
    assert read_dataset(path, image_size=5).train.x.shape == (7, 5, 5, 3)


def test_a_photograph_is_turned_upright_and_shrunk(upload):
    sideways = Image.new("L", (256, 128))
    sideways.paste(255, (0, 0, 128, 128))
    (exif := Image.Exif())[0x112] = 6
    sideways.save(file := io.BytesIO(), "JPEG", exif=exif)
    x = read_dataset(upload(zipped(dict.fromkeys(["a/1.jpg", "b/1.jpg"], file.getvalue())))).train.x
    assert x.shape == (2, 64, 32) and x[0, :28].min() > 240 and x[0, 36:].max() < 15


def test_one_archive_may_hold_every_split(upload):
    path = upload(
        zipped(within("pets/train/", PETS) | within("pets/Val/", {"dog/9.png": image(1)}))
    )
    data = read_dataset(path)
    assert (data.classes, data.validation.ids.tolist()) == (("chât", "dog"), ["dog/9.png"])
    with pytest.raises(DataError, match=r"^validation: train's archive has it too"):
        read_dataset(path, path)


def test_a_folder_for_each_domain(upload):
    extras = {"LICENSE": b"Free", "code/x.pyc": b"\x01\0\0\0", "news/c.jsonl": b'{"text": "3"}'}
    data = read_dataset(upload(tarred(within("corpus/", TEXTS | extras))))
    assert {name: tokens.tobytes().decode() for name, tokens in data.train.items()} == {
        "code": "x = 1",
        "news": "één\ntwo\n\n3",
    }
    assert "corpus/LICENSE" in data.notes[0] and "code/x.pyc" in data.notes[1]


def long_name_bomb():
    info = tarfile.TarInfo("a")
    info.type, info.size = tarfile.GNUTYPE_LONGNAME, 2**33
    return info.tobuf(tarfile.GNU_FORMAT) + bytes(2048)


REFUSED = {
    "points outside": zipped(PETS | {"../escaped.png": image(0)}),
    "'/escaped.png' points outside": tarred(PETS | {"/escaped.png": image(0)}),
    "'dog/2.png' is a link": tarred(PETS | {"dog/2.png": "../../secret.png"}),
    "'loose.png' is not in a folder": zipped(PETS | {"loose.png": image(0)}),
    "'dog/2.png': it is damaged": zipped(PETS | {"dog/2.png": image(0)[:45]}),
    "'dog/2.heic': it is damaged, or is none of": zipped(PETS | {"dog/2.heic": b"ftypheic"}),
    "train/1.csv: line 1 has the one column": zipped({"train/1.csv": b"a", "test/1.csv": b"b"}),
    "archive within an archive": zipped({"inner.zip": zipped(PETS)}),
    "holds no files": zipped(JUNK),
    "PyTorch pickle": zipped({"archive/data.pkl": b"\x80\x02"}),
    "damaged or cut short. Pack": tarred(PETS, "w")[:2048],
    "is damaged or cut short. Pack": long_name_bomb(),
    "cut short. Save": zipped(PETS)[:-30],
}


@pytest.mark.parametrize("message", REFUSED)
def test_archives_that_are_refused(upload, message):
    with pytest.raises(DataError, match=f"^train: .*{message}"):
        read_dataset(upload(REFUSED[message]))


@pytest.mark.parametrize(
    "pack", [zipped, tarred, lambda members: gzip.compress(members["a/1.txt"])]
)
def test_expansion_stops_at_the_limit(upload, monkeypatch, pack):
    monkeypatch.setattr(limits, "FREE_BYTES", 2**20)
    members = {"a/1.txt": b"a" * 2**22, "b/1.txt": b"b"}
    with pytest.raises(DataError, match="expands to more than"):
        read_dataset(upload(pack(members)))
    assert len(read_dataset(upload(tarred(members, "w"))).train["a"]) == 2**22


@pytest.mark.parametrize("limit", ["MAX_FILES", "MAX_MEMBER_BYTES", "MAX_IMAGE_PIXELS"])
def test_limits(upload, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(DataError, match=r"(more|larger) than"):
        read_dataset(upload(zipped(PETS)))
