"""Config files as editors and web pages leave them."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from freqbound import ConfigError, load_config

TEXT = """\
# Étude
name: my run
model:
  parameters:
    dP: -0.10   # a loss
    K11: {low: 0, high: 1e1}
classifier:
  sizes:
    - 30
    - 100
"""
MEANT = {
    "name": "my run",
    "model": {"parameters": {"dP": -0.1, "K11": {"low": 0, "high": 10}}},
    "classifier": {"sizes": [30, 100]},
}
FORMS = {
    "plain": TEXT.encode(),
    "json with tabs": json.dumps(MEANT, indent="\t", separators=(",", ":\t")).encode(),
    "no-break spaces": TEXT.replace(" ", "\xa0").encode(),
    "some no-break spaces": TEXT.replace("  ", "\xa0 ").encode(),
    "zero-width spaces": TEXT.replace("\n", "\u200b\n").encode(),
    "typeset minus": TEXT.replace("-0.10", "\u22120.10").encode(),
    "tabs": TEXT.replace("  ", "\t").encode(),
    "fenced": f"```yaml\n{TEXT}```\n".encode(),
    "notepad": TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
    "powershell": TEXT.encode("utf-16"),
    "a comment in a code page": TEXT.encode("cp1252"),
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    file = tmp_path_factory.mktemp("configs") / "config.yaml"

    def call(content):
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_config(file)

    return call


@pytest.mark.parametrize("form", FORMS)
def test_each_form_means_the_same(read, form):
    assert read(FORMS[form]) == load_config(MEANT)


@pytest.mark.parametrize("text", ["1.10", "007", "1e3", "1_000", "NO", "on", "2024-01-01"])
def test_a_name_stays_as_it_is_written(read, text):
    config = read(f"name: {text}\ncontingencies: {{{text}: {{dP: -0.1}}}}")
    assert (config.name, *config.contingencies) == (text, text)


@given(st.floats(1e-9, 1e9), st.sampled_from(["{}", "{:.12f}", "{:.3e}", "{:+.4E}", "{:#.0e}"]))
def test_a_number_is_read_however_it_is_written(read, value, style):
    text = style.format(value)
    assert read(f"limits: {{nadir_hz: {text}}}").limits.nadir_hz == float(text)


def test_switches_and_whole_numbers_as_yaml_writes_them(read):
    config = read("solver: {verify: off}\nseeds: {count: 1_000}\nrandom_seed: 0x10")
    assert (config.solver.verify, config.seeds.count, config.random_seed) == (False, 1000, 16)


def test_blanks_inside_a_value_are_kept(read):
    config = read('contingencies: {"a,\xa0b": {dP: 0.1}, c\xa0d: {dP: 0.1}}')
    assert list(config.contingencies) == ["a,\xa0b", "c\xa0d"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("# é\nname: été".encode("cp1252"), "line 2: .*Save it as UTF-8"),
        ("model:\n  parameters:\n\tdP: 1", "line 3: it is indented with a tab"),
        ('{\n\t"name": "a",\n\t"name": "b"\n}', "line 3: .*given twice"),
    ],
)
def test_what_cannot_be_guessed_is_refused(read, content, message):
    with pytest.raises(ConfigError, match=message):
        read(content)
