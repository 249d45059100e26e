"""Trees of C that follow from a seed. They compile, and they compress about as well as what people write."""
import itertools
import random

from trees import Tree

VARIABLES = "state count offset length flags result cursor limit".split()
SYLLABLES = [onset + vowel + coda for onset in "bcdflmnprst" for vowel in "aeio" for coda in ("", "n", "r")]
WORDS, STATEMENTS, FILES_PER_FOLDER, STATEMENTS_PER_FUNCTION = 5000, 50_000, 15, 20
PROGRAM = "program"

FORMS = ["\t{a} = ({b} << {shift}) ^ ({c} + {mask:#x});\n",
         "\t{a} += table[{b} % TABLE_SIZE] * {shift};\n",
         "\ttable[{a} % TABLE_SIZE] = {b} - {c};\n",
         "\tif ({a} & {mask:#x})\n\t\t{b} ^= table[{c} % TABLE_SIZE];\n",
         "\tfor (uint32_t i = 0; i < {a} % {shift}; i++)\n\t\t{b} += table[i] ^ {c};\n",
         "\n\t/* {words}. */\n"]

HEADER = """\
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define TABLE_SIZE 64
"""

FUNCTION = """
/* {words}. */
uint32_t {name}(uint32_t state, uint32_t *table)
{{
\tuint32_t {variables};

{statements}\treturn {result};
}}
"""

MAIN = """\
#include "project.h"

int main(void)
{{
\tuint32_t state = 1, table[TABLE_SIZE] = {{ 0 }};

{calls}\tprintf("%u\\n", state);
}}
"""

MAKEFILE = """\
CFLAGS = -O2 -g
CPPFLAGS = -Iinclude
OBJECTS = {objects}

{program}: $(OBJECTS)
\t$(CC) -o $@ $(OBJECTS)

$(OBJECTS): include/project.h
"""


class Author:
    def __init__(self, seed: int) -> None:
        self.dice = dice = random.Random(seed)
        self.vocabulary = ["".join(dice.choices(SYLLABLES, k=dice.randint(1, 3))) for _ in range(WORDS)]
        self.zipf = list(itertools.accumulate(1 / rank for rank in range(1, WORDS + 1)))
        self.statements = [self.statement() for _ in range(STATEMENTS)]

    def words(self, count: int, separator: str = " ") -> str:
        return separator.join(self.dice.choices(self.vocabulary, cum_weights=self.zipf, k=count))

    def statement(self) -> str:
        a, b, c = self.dice.sample(VARIABLES, 3)
        return self.dice.choice(FORMS).format(a=a, b=b, c=c, shift=self.dice.randint(2, 24),
                                              mask=self.dice.getrandbits(12), words=self.words(8))

    def function(self, name: str, callee: str | None) -> str:
        statements = self.dice.choices(self.statements, k=STATEMENTS_PER_FUNCTION)
        result = " + ".join(VARIABLES)
        return FUNCTION.format(words=self.words(12), name=name, statements="".join(statements),
                               variables=", ".join(f"{each} = table[{i}]" for i, each in enumerate(VARIABLES[1:])),
                               result=f"{callee}({result}, table)" if callee else result)

    def unit(self, number: int) -> bytes:
        """Each function calls the one before, and the last is unit_NUMBER."""
        names = [f"{self.words(2, '_')}_{number}_{i}" for i in range(int(self.dice.lognormvariate(1.1, 1)))]
        functions = map(self.function, [*names, f"unit_{number}"], [None, *names])
        return "".join(['#include "project.h"\n', *functions]).encode()


def source_files(count: int, seed: int) -> Tree:
    """With a median of about 4 KB a file and a long tail, in nested folders."""
    author, folders = Author(seed), ["src"]
    for number in range(count):
        if author.dice.randrange(FILES_PER_FOLDER) == 0:
            folders.append(f"{author.dice.choice(folders)}/{author.words(1)}")
        yield f"{folders[-1]}/{author.words(1)}-{number}.c", author.unit(number)


def project(count: int, seed: int) -> Tree:
    """Those files, and what it takes to make a program of them. What that prints depends on each."""
    objects = ["main.o"]
    for name, content in source_files(count, seed):
        objects.append(name.removesuffix(".c") + ".o")
        yield name, content
    units = [f"unit_{number}" for number in range(count)]
    yield "include/project.h", "".join([HEADER, *(f"uint32_t {unit}(uint32_t, uint32_t *);\n"
                                                  for unit in units)]).encode()
    yield "main.c", MAIN.format(calls="".join(f"\tstate += {unit}(state, table);\n" for unit in units)).encode()
    yield "Makefile", MAKEFILE.format(objects=" ".join(objects), program=PROGRAM).encode()
