"""Trees of files that follow from a seed."""
import hashlib
import itertools
import random
from collections.abc import Iterable
from pathlib import Path

FILES_PER_TOP_FOLDER = 10_000
READ_SIZE = 128 << 10

Tree = Iterable[tuple[str, bytes]]


def small_files(count: int, seed: int) -> Tree:
    dice = random.Random(seed)
    for number in range(count):
        name = f"{number // FILES_PER_TOP_FOLDER}/{number // 100 % 100}/file-{number}"
        yield name, dice.randbytes(dice.randrange(100, 1000))


def sample(tree: Tree, count: int, wanted: int) -> Tree:
    """Evenly spread over a tree of count files."""
    return itertools.islice(tree, 0, None, max(count // wanted, 1))


def write(root: Path, tree: Tree) -> None:
    folder = None
    for name, content in tree:
        path = root / name
        if path.parent != folder:
            folder = path.parent
            folder.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)


def is_there(root: Path, tree: Tree) -> bool:
    return all((root / name).read_bytes() == content for name, content in tree)


def digest(pieces: Iterable[bytes]) -> str:
    state = hashlib.sha256()
    for piece in pieces:
        state.update(piece)
    return state.hexdigest()


def digest_of_file(path: Path) -> str:
    with path.open("rb", buffering=0) as file:
        return digest(iter(lambda: file.read(READ_SIZE), b""))
