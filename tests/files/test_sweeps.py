import numpy as np
import pytest

import tonecount
from cli.cli_tools import read
from files.file_makers import paths, save, touchstone, touchstone_pairs
from tonecount import InputError

F = 2.4e9 + 2.5e6 * np.arange(40)
S = paths([7, 31], F)


def network(ports):
    return np.random.default_rng(ports).normal(size=(len(F), ports, 2 * ports)).view(complex)


def check(path, matrices, **keywords):
    recording = tonecount.read(path, **keywords)
    assert recording.sweep == pytest.approx((2.4e9, 2.5e6))
    assert (recording.sample_rate, len(recording.channel_names)) == (None, matrices[0].size)
    for name, samples in zip(
        recording.channel_names, np.atleast_2d(recording.samples), strict=True
    ):
        np.testing.assert_allclose(samples, matrices[:, int(name[-2]) - 1, int(name[-1]) - 1], 1e-7)
    return recording


@pytest.mark.parametrize("ports", [1, 2, 3, 4, 6])
@pytest.mark.parametrize(
    ("form", "unit"), [("RI", "Hz"), ("MA", "GHZ"), ("DB", "kHz"), ("RI", "mhz")]
)
def test_touchstone_in_each_form_by_its_name_or_its_content(tmp_path, ports, form, unit):
    text = touchstone(F, network(ports), form, unit).encode()
    for name in (f"a.s{ports}p", f"A.S{ports}P", "a.txt", "a.csv"):
        check(save(tmp_path / name, text), network(ports))


TWO_PORT = touchstone(F, network(2), "MA", "GHz")
SPELLINGS = {
    "the default options": TWO_PORT.replace("# GHz S MA R 50", "#"),
    "options in any order": TWO_PORT.replace("# GHz S MA R 50", "#R 75.0 ma s ghz ! why\n# Hz RI"),
    "comments and empty lines": TWO_PORT.replace("\n", " ! 1 2 3\r\n\r\n"),
    "noise parameters": TWO_PORT + "! noise\n2.4 0.7 0.64 69 0.38\n2.45 2.7 0.46 -33 0.4\n",
    "a long preamble": "! a variable of the design\n" * 400 + TWO_PORT,
    "decimal commas and tabs": TWO_PORT.replace(".", ",").replace(" ", "\t"),
    "a last line cut short": TWO_PORT + "2.5 0.1 20 0.",
}


@pytest.mark.parametrize("kind", SPELLINGS)
@pytest.mark.parametrize("encoding", ["ascii", "utf-16"])
def test_touchstone_as_analysers_spell_it(tmp_path, kind, encoding):
    name = "a.txt" if kind == "a long preamble" else "a.s2p"
    check(save(tmp_path / name, SPELLINGS[kind].encode(encoding)), network(2))


@pytest.mark.parametrize(
    ("ports", "keyword", "order"),
    [
        (2, "[Two-Port Data Order] 12_21", [0, 1, 2, 3]),
        (2, "[Two-Port Data Order] 21_12", [0, 2, 1, 3]),
        (3, "[Matrix Format] Lower", [0, 3, 4, 6, 7, 8]),
        (3, "[matrix format] upper", [0, 1, 2, 4, 5, 8]),
        (2, "[Mixed-Mode Order] S1\nS2", [0, 2, 1, 3]),
    ],
)
def test_touchstone_version_2(tmp_path, ports, keyword, order):
    matrices = network(ports) + network(ports).swapaxes(1, 2) * (ports == 3)
    rows = [
        f"{frequency:.0f} " + "\n".join(touchstone_pairs(matrix.ravel()[order], "RI"))
        for frequency, matrix in zip(F, matrices, strict=True)
    ]
    head = ["[Version] 2.0", "# Hz S RI R 50", f"[Number of Ports] {ports}", keyword]
    head += ["[Reference]", "50 " * ports, "[Number of Frequencies] 40", "[Network Data]"]
    text = "\n".join([*head, *rows, "[Noise Data]", "1 2 3 4 5", "[End]"])
    assert len(check(save(tmp_path / "a.ts", text.encode()), matrices).notes) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TWO_PORT.replace("# GHz S MA R 50\n", ""), "option line is missing"),
        (TWO_PORT.replace("MA", "AM"), "line 2: 'AM' is no option"),
        (TWO_PORT.replace("\n2.41 ", "\n2.41 x "), "line 7: 'x' is not a number"),
        (TWO_PORT.replace("\n2.41 ", "\n"), "line 7: expected 9 numbers"),
        (touchstone(np.geomspace(1e6, 1e9, 40), network(2)), "logarithmic"),
        (touchstone(np.delete(F, 20), network(2)[1:]), "not evenly spaced"),
        (touchstone(F[:1], network(2)[:1]), "more than one"),
    ],
    ids=range(7),
)
def test_touchstone_that_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        tonecount.read(save(tmp_path / "a.s2p", text.encode()))


DB, DEGREES = 20 * np.log10(np.abs(S)), np.angle(S, deg=True)
TABLES = {
    "Frequency (Hz),Real,Imag": (F, S.real, S.imag),
    "Freq(GHz),S21(DB),S21(DEG)": (F / 1e9, DB, DEGREES),
    "freq[Hz],im:Trc1_S21,re:Trc1_S21": (F, S.imag, S.real),
    "f_MHz,magnitude,phase_rad": (F / 1e6, np.abs(S), np.angle(S)),
    "frequency,S21 (dB),Phase": (F, DB, DEGREES),
    "n,Frequenz/kHz,ReS21,ImS21": (np.arange(40), F / 1e3, S.real, S.imag),
    "Stimulus,Gain,Angle,Group delay (s)": (F, DB, np.angle(S), S.real * 1e-9),
    "!Maker,Model,1.0\n!Date: Friday, 7 March\nBEGIN CH1_DATA\nFreq(Hz),S11(REAL),S11(IMAG)": (
        F,
        S.real,
        S.imag,
    ),
    "f (Hz),I,Q": (F[::-1], S.real[::-1], S.imag[::-1]),
}


def save_table(folder, heading, columns):
    np.savetxt(folder / "a.csv", np.transpose(columns), "%.12g", ",", header=heading, comments="")
    return folder / "a.csv"


@pytest.mark.parametrize("heading", TABLES)
def test_a_table_against_frequency_is_a_sweep(tmp_path, heading):
    recording = tonecount.read(save_table(tmp_path, heading, TABLES[heading]))
    np.testing.assert_allclose(recording.samples, S, 1e-8)
    assert (recording.sweep, recording.sample_rate) == (pytest.approx((2.4e9, 2.5e6)), None)


@pytest.mark.parametrize("heading", ["", "Freq (MHz),S21,S21\n"])
def test_a_sweep_with_units_in_its_cells(tmp_path, heading):
    rows = (f"{f / 1e9} GHz,{a} dB,{b}°\n" for f, a, b in zip(F, DB, DEGREES, strict=True))
    recording = tonecount.read(save(tmp_path / "a.csv", (heading + "".join(rows)).encode()))
    np.testing.assert_allclose(recording.samples, S)
    assert recording.sweep == pytest.approx((2.4e9, 2.5e6))


@pytest.mark.parametrize(
    ("heading", "columns", "message"),
    [
        ("Freq (Hz),dB", (np.arange(40), DB), "spectrum"),
        ("Freq (Hz),dB", (np.geomspace(1, 1e5, 40), DB), "spectrum"),
        ("Freq (Hz),re,im", (np.geomspace(1, 1e5, 40), S.real, S.imag), "logarithmic"),
        ("freq,re,im", (F / 1e9, S.real, S.imag), "no unit: give --sweep"),
        ("x,re,im", (F, S.real, S.imag), "more like hertz.*--sweep Hz"),
        ("", (F, DB), "more like hertz"),
    ],
)
def test_a_table_against_frequency_is_never_time(tmp_path, heading, columns, message):
    with pytest.raises(InputError, match=message):
        read(save_table(tmp_path, heading, columns))


def test_what_settles_a_sweep(tmp_path):
    bare = save_table(tmp_path, "", (F / 1e9, S.real, S.imag))
    np.testing.assert_allclose(read(bare, "--sweep", "GHz", "--iq").samples, S)
    with pytest.raises(InputError, match="--iq"):
        read(bare, "--sweep", "GHz", "--channel", 1)
    alike = save_table(tmp_path, "Frequency,Formatted Data,Formatted Data", (F, S.real, S.imag))
    np.testing.assert_allclose(read(alike, "--iq").samples, S)
    np.savez(tmp_path / "a.npz", freq=F, s21=S)
    assert tonecount.read(tmp_path / "a.npz").sweep == (2.4e9, 2.5e6)
    logged = save_table(
        tmp_path, "time,Frequency (Hz)", (np.arange(40) / 5, 50 + np.arange(40) ** 2)
    )
    assert read(logged).rate == 5
    daily = save_table(tmp_path, "", (1.7e9 + 86400 * np.arange(40), DB))
    assert read(daily).rate == pytest.approx(1 / 86400)
