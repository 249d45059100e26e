"""What the workloads start from, each made once from the seed, with what their results are held against."""
import functools
import os
import random
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import sources
import trees
from testbed import MIB, Testbed

DATE = "2020-01-01T00:00:00Z"
# Far away, checking one file after the other would take longer than the measurement.
CHECKING_THREADS = 16


class Source(NamedTuple):
    """An archive, a repository or a single file."""

    path: Path
    digests: dict[str, str]
    output: str = ""  # of the program, if it holds one

    def is_in(self, folder: Path) -> bool:
        """Those files and no others, but for what git and make leave."""
        names = []
        for parent, folders, files in os.walk(folder):
            folders[:] = set(folders) - {".git"}
            names += [os.path.relpath(f"{parent}/{name}", folder) for name in files
                      if not name.endswith(".o") and name != sources.PROGRAM]
        with ThreadPoolExecutor(CHECKING_THREADS) as pool:
            return self.digests == dict(zip(names, pool.map(trees.digest_of_file, (folder / name for name in names))))


class Inputs:
    def __init__(self, testbed: Testbed, seed: int) -> None:
        self.testbed, self.seed = testbed, seed

    def lay_out(self, name: str, tree: trees.Tree) -> Source:
        files = list(tree)
        trees.write(self.testbed.root / name, files)
        return Source(self.testbed.root / name, {name: trees.digest([content]) for name, content in files})

    def settle(self, source: Source) -> Source:
        """So that no measurement pays for writing it."""
        self.testbed.run("sync", "--file-system", source.path)
        return source

    def pack(self, folder: Source) -> Source:
        archive = folder.path.with_suffix(".tar")
        self.testbed.shell(f'tar -cf "$1" --sort=name --mtime={DATE} --mode=u=rwX,go=rX .', folder.path, archive)
        return folder._replace(path=archive)

    @functools.cache
    def archive(self, count: int) -> Source:
        return self.settle(self.pack(self.lay_out(f"tree-{count}", sources.source_files(count, self.seed))))

    @functools.cache
    def project(self, count: int) -> Source:
        folder = self.lay_out(f"project-{count}", sources.project(count, self.seed))
        archive = self.pack(folder)
        output = self.testbed.shell(f"make -s CFLAGS=-O0 && ./{sources.PROGRAM}", folder.path)
        return self.settle(archive._replace(output=output))

    @functools.cache
    def repository(self, count: int) -> Source:
        folder = self.lay_out(f"repository-{count}", sources.source_files(count, self.seed))
        self.testbed.shell(f"""export GIT_AUTHOR_DATE={DATE} GIT_COMMITTER_DATE={DATE}
            git init -q -b main && git add . &&
            git -c user.name=bench -c user.email=bench@localhost -c gc.auto=0 commit -qm Import && git repack -adq""",
                           folder.path)
        return self.settle(folder)

    @functools.cache
    def large_file(self, mebibytes: int) -> Source:
        """Noise, which neither compresses nor repeats."""
        path, dice = self.testbed.root / f"large-{mebibytes}", random.Random(self.seed)
        with path.open("wb") as file:
            file.writelines(dice.randbytes(MIB) for _ in range(mebibytes))
        return self.settle(Source(path, {"large": trees.digest_of_file(path)}))
