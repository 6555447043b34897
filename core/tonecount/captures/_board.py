"""Cubes from the bytes of a TI radar, as a DCA1000 card sends them."""

from collections.abc import Iterable

import numpy as np

from tonecount._errors import InputError
from tonecount.captures._capture import SIZES, CubeHints, Cubes, cube_in_words
from tonecount.files._formats.lanes import lane_order
from tonecount.files._packets.holes import Hole, WholeUnits
from tonecount.files._recording import flag_of
from tonecount.radar import Config

_MOST_RECEIVERS = 4
_WORD_BITS = 16


class Board:
    """The order of a profile's samples on the lanes."""

    def __init__(self, config: Config, hints: CubeHints) -> None:
        if lacking := [flag_of(name) for name in SIZES if getattr(config, name) is None]:
            raise InputError(
                f"a board's bytes do not state their sizes: give {', '.join(lacking)}", "config"
            )
        loops, _, samples = config.shape
        self.config = config = config.fitted_to(config.shape, config.is_complex is not False)
        self._receivers = receivers = config.shape[1] // config.transmitters
        self._lanes = lanes = hints.lanes or (4 if config.interleaved else 2)
        if receivers > _MOST_RECEIVERS:
            raise InputError(f"a DCA1000 carries up to 4 receivers, not {receivers}", "receivers")
        if config.lvds_extras:
            raise InputError(
                "the profile's lvdsStreamCfg, or Studio's data path, sends headers or other data "
                "among the samples, which is not supported: capture with lvdsStreamCfg -1 0 1 0, "
                "or give --no-lvds-extras if they have been taken out",
                "lvds_extras",
            )
        if config.reordered and not config.is_complex:
            raise InputError("--reordered is for IQ samples", "reordered")
        if lanes == 2 and config.interleaved and receivers > 1:
            raise InputError(
                "receivers that alternate sample by sample (adcbufCfg) are not supported on two "
                "lanes: capture with the last but one number of adcbufCfg at 1",
                "lanes",
            )
        if lanes == 2 and config.is_complex and samples % 2:
            raise InputError(
                f"two lanes carry samples in pairs, and a chirp has {samples}", "samples"
            )
        self.datatype = "ci16_le" if config.is_complex else "ri16_le"
        # Four lanes are always saved, and those with no receiver hold zeros.
        carried = _MOST_RECEIVERS if lanes == 4 else receivers
        _, chirp_bytes, _, self._decode = lane_order(self.datatype, samples, carried, lanes)
        self.cube_bytes = chirp_bytes * loops * config.transmitters
        self._swaps = bool(config.is_complex) and config.q_first != hints.swap_iq
        order = f", {'Q' if self._swaps else 'I'} first (--swap-iq)" * bool(config.is_complex)
        self.note = f"read as {lanes} lanes (--lanes){order}"
        self.note += ", reordered by the recorder" * config.reordered

    def _as_sent(self, data: bytes) -> bytes:
        """Undo the recorder's order, and extend the sign of samples shorter than their words."""
        spare = _WORD_BITS - self.config.sample_bits
        if not (spare or self.config.reordered):
            return data
        words = np.frombuffer(data, "<i2") << spare >> spare
        if self.config.reordered:
            words = words.reshape(-1, self._lanes, 2).mT
        return np.ravel(words).tobytes()

    def cubes(self, pieces: Iterable[bytes | Hole]) -> Cubes:
        """A cube that any hole touches is lost whole."""
        units, samples = WholeUnits(self.cube_bytes), self.config.shape[2]
        for piece in pieces:
            for each in units.add(piece):
                if isinstance(each, Hole):
                    yield each
                    continue
                values = self._decode(self._as_sent(each))[:, : self._receivers]
                chirps = values.reshape(-1, samples, self._receivers).swapaxes(1, 2)
                cubes = np.ascontiguousarray(1j * chirps.conj() if self._swaps else chirps)
                yield from cubes.reshape(-1, *self.config.shape)

    def check_size(self, size: int, hints: CubeHints) -> None:
        """A capture ends with a cube, so a remainder shows that the profile is another's."""
        whole, spare = divmod(size, self.cube_bytes)
        if not spare or (hints.frames and hints.start + hints.frames <= whole):
            return
        cut = f". If it was cut short, --frames {whole - hints.start} reads the whole cubes"
        raise InputError(
            f"the profile does not match the data: a cube of {cube_in_words(self.config)} takes "
            f"{self.cube_bytes:,} bytes, and the capture holds {size:,}, or "
            f"{size / self.cube_bytes:,.3f} cubes. Check loops (frameCfg), receivers (channelCfg), "
            f"samples (profileCfg) and --lanes{cut * (whole > hints.start)}",
            "config",
        )
