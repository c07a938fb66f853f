"""Built-in datasets that come from a server, or from files that the user put in place."""

import gzip
import hashlib
import io
import struct
import tarfile
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from PIL import Image

from bros_core import DataError
from bros_core._data import builtin_summary, load_builtin
from bros_core._data.builtin.published import FILES

RNG = np.random.default_rng(0)
GREY = RNG.integers(256, size=(3, 28, 28), dtype=np.uint8)
COLOUR = RNG.integers(256, size=(3, 32, 32, 3), dtype=np.uint8)
LABELS = np.uint8([9, 0, 1])

pytestmark = pytest.mark.slow


def idx(array):
    header = struct.pack(f">{1 + array.ndim}I", 0x800 + array.ndim, *array.shape)
    return gzip.compress(header + array.tobytes())


def tar(files):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


def records(coarse=b""):
    """The publisher's layout: labels, then all the red values, the green and the blue."""
    return b"".join(
        coarse + bytes([label]) + b"".join(image[..., channel].tobytes() for channel in range(3))
        for image, label in zip(COLOUR, LABELS, strict=True)
    )


BATCHES = [*(f"data_batch_{number}" for number in range(1, 6)), "test_batch"]
TEN = {f"cifar-10-batches-bin/{name}.bin": records() for name in BATCHES}
CONTENT = {
    "mnist": [idx(GREY), idx(LABELS)] * 2,
    "fashion_mnist": [idx(GREY), idx(LABELS)] * 2,
    "cifar10": [tar(TEN)],
    "cifar100": [
        tar({f"cifar-100-binary/{name}.bin": records(b"\7") for name in ("train", "test")})
    ],
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("BROS_DATA_DIR", str(tmp_path))
    return tmp_path


@pytest.fixture
def mirror(folder, monkeypatch):
    """Serves small stand-ins, whose checksums replace the published ones."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.requests.append(self.path)
            self.send_response(200 if self.path in server.files else 404)
            self.end_headers()
            self.wfile.write(server.files.get(self.path, b""))

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.requests = {}, []
        for name, contents in CONTENT.items():
            pairs = list(zip(FILES[name], contents, strict=True))
            server.files |= {f"/{name}/{file.name}": content for file, content in pairs}
            signed = [
                f._replace(sha256=hashlib.sha256(content).hexdigest()) for f, content in pairs
            ]
            monkeypatch.setitem(FILES, name, signed)
        monkeypatch.setenv("BROS_DATA_MIRROR", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize(
    ("name", "images", "labels"),
    [
        ("mnist", GREY, ["9", "0", "1"]),
        ("fashion_mnist", GREY, ["ankle_boot", "t-shirt", "trouser"]),
        ("cifar10", COLOUR, ["truck", "airplane", "automobile"]),
        ("cifar100", COLOUR, ["bottle", "apple", "aquarium_fish"]),
    ],
)
def test_a_dataset_is_downloaded_once(mirror, name, images, labels):
    for _ in range(2):
        data = load_builtin(name)
        for split in (data.train, data.test):
            np.testing.assert_array_equal(split.x[-3:], images, strict=True)
            assert [data.classes[label] for label in split.y[-3:]] == labels
    assert len(mirror.requests) == len(FILES[name])
    summary = builtin_summary(name)
    assert [label for label in summary.classes if label in labels] == list(data.classes)
    assert summary.feature_shape == list(images.shape[1:])


def test_workers_may_download_at_once(mirror, folder):
    with ThreadPoolExecutor(4) as pool:
        assert [len(data.train.y) for data in pool.map(load_builtin, ["cifar10"] * 4)] == [15] * 4
    assert [path.name for path in (folder / "cifar10").iterdir()] == ["cifar-10-binary.tar.gz"]


@pytest.mark.parametrize(
    ("content", "cause"), [(idx(GREY)[:-1], "wrong SHA-256"), (None, "404")], ids=["cut", "gone"]
)
def test_a_failed_download_keeps_only_the_good_files(mirror, folder, content, cause):
    path = "/mnist/t10k-images-idx3-ubyte.gz"
    good = mirror.files.pop(path)
    mirror.files |= {path: content} if content else {}
    with pytest.raises(DataError, match=rf"{cause}.* Put t10k-images\S+, t10k-labels\S+ from"):
        load_builtin("mnist")
    assert sorted(file.name[:12] for file in (folder / "mnist").iterdir()) == [
        "train-images",
        "train-labels",
    ]
    mirror.files[path] = good
    assert len(load_builtin("mnist").test.y) == 3


def test_offline_the_error_says_which_file_to_put_where(mirror, folder):
    mirror.shutdown()
    mirror.server_close()
    with pytest.raises(DataError, match="refused") as failure:
        load_builtin("cifar100")
    source = "https://www.cs.toronto.edu/~kriz/"
    assert f"Put cifar-100-binary.tar.gz from {source} in {folder / 'cifar100'}," in str(
        failure.value
    )


def put(folder, files):
    for name, content in files.items():
        (folder / "cifar10" / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / "cifar10" / name).write_bytes(content)


def png(pixels):
    Image.fromarray(pixels).save(buffer := io.BytesIO(), "PNG")
    return buffer.getvalue()


def class_folders(images=COLOUR):
    files = {f"top/{name}/1.png": png(image) for name, image in zip("abc", images, strict=True)}
    archive = tar(files | {"top/a/._1.png": b"junk", "top/.DS_Store": b"junk"})
    return {"train.tar.gz": archive, "test.tar.gz": archive}


@pytest.mark.parametrize("files", [TEN, class_folders()], ids=["expanded", "class folders"])
def test_other_forms_of_cifar_are_read(folder, files):
    put(folder, files)
    np.testing.assert_array_equal(load_builtin("cifar10").test.x, COLOUR, strict=True)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"cifar-10-binary.tar.gz": b"<html>"}, "damaged"),
        ({"cifar-10-binary.tar.gz": tar(TEN)[:-2000]}, "damaged"),
        (
            {"cifar-10-binary.tar.gz": tar({"data_batch_1": b"a pickle"})},
            "data_batch_1.bin is missing",
        ),
        (
            TEN | {"cifar-10-batches-bin/test_batch.bin": records()[:-1]},
            "test_batch.bin .* cut short",
        ),
        (TEN | {"cifar-10-batches-bin/test_batch.bin": b"\x63" + records()[1:]}, "damaged"),
        (class_folders(GREY), "top/a/1.png' is not a readable 32×32 image"),
    ],
)
def test_a_damaged_copy_is_named(folder, files, message):
    put(folder, files)
    with pytest.raises(DataError, match=message):
        load_builtin("cifar10")
