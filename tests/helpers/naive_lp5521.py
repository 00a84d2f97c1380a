"""The LP5521's three engines, one tick at a time, written from the datasheet alone.

It shares no code with the product and skips nothing. All three engines start at tick 0.
"""

from hypothesis import strategies as st


class NaiveEngine:
    def __init__(self, words):
        self.words = [*words, *[0] * 16][:16]
        self.pc = self.level = self.stored = 0
        self.loops = [0] * 16
        self.running, self.interrupt = True, False
        self.word = None
        self.age = self.length = self.step = 0

    def begin(self):
        word = self.word = self.words[self.pc]
        self.age, self.length, self.step = 0, 16, 0
        if word < 0x8000 and word & 0x3F00:
            self.length = (word >> 8 & 0x3F) * (512 if word & 0x4000 else 16)
            if word & 0x7F:
                self.step = self.length
                self.length *= (word & 0x7F) + 1
        elif word >> 8 == 0x40:
            self.level = word & 0xFF

    def finish(self):
        """Returns False while a trigger is still awaited."""
        word, following = self.word, (self.pc + 1) % 16
        if word == 0:
            following = 0
        elif word >> 13 == 0b101:
            count = word >> 7 & 0x3F
            self.loops[self.pc] += 1
            if count == 0 or self.loops[self.pc] <= count:
                following = word & 0x0F
            else:
                self.loops[self.pc] = 0
        elif word >> 13 == 0b110:
            following, self.running = 0, False
            self.interrupt = bool(word & 0x1000)
            self.level *= not word & 0x0800
        elif word >> 13 == 0b111:
            wanted = word >> 7 & 0b100111
            if wanted & ~self.stored:
                return False
            self.stored &= ~wanted
        self.pc = following
        return True


class NaiveChip:
    def __init__(self, programs):
        self.engines = [NaiveEngine(words) for words in programs]

    def tick(self):
        active = [engine for engine in self.engines if engine.running]
        for engine in active:
            if engine.word is not None and engine.word >> 13 == 0b111 and engine.age == 16:
                for index, other in enumerate(self.engines):
                    if engine.word >> 1 + index & 1:
                        other.stored |= 1 << self.engines.index(engine)
        for engine in active:
            done = engine.word is None or (engine.age >= engine.length and engine.finish())
            if not engine.running:
                continue
            if done:
                engine.begin()
            if engine.step and engine.age % engine.step == 0:
                engine.level = max(0, min(255, engine.level + (-1 if engine.word & 0x80 else 1)))
            engine.age += 1


def _word(base, **fields):
    parts = [values.map(lambda n, at=int(name[3:]): n << at) for name, values in fields.items()]
    return st.tuples(*parts).map(lambda shifted: base + sum(shifted))


_CHANNELS = st.sampled_from([0, 0, 1, 2, 4, 3, 5, 6, 7])
WORDS = st.one_of(
    _word(0x0000, bit8=st.integers(1, 3), bit7=st.integers(0, 1), bit0=st.integers(0, 12)),
    _word(0x0100, bit7=st.integers(0, 1), bit0=st.integers(0, 127)),
    _word(0x4100, bit7=st.integers(0, 1), bit0=st.integers(0, 2)),
    _word(0x4000, bit0=st.sampled_from([0, 0, 1, 3, 128, 250, 255])),
    _word(0xA000, bit7=st.integers(0, 3), bit4=st.integers(0, 7), bit0=st.integers(0, 15)),
    _word(0xE000, bit7=_CHANNELS, bit6=st.integers(0, 1), bit1=_CHANNELS),
    _word(0xE000, bit1=st.just(7)),
    st.sampled_from([0x0000, 0x4400, 0x4700, 0x8123, 0xC000, 0xD000, 0xC800, 0xD800]),
)
PROGRAM = st.lists(WORDS, min_size=1, max_size=16)
PROGRAMS = st.tuples(PROGRAM, PROGRAM, PROGRAM)


def as_hex(programs):
    return ["".join(f"{word:04x}" for word in words) for words in programs]
