"""kaldi-native-fbank's MFCCs, to time ours against. Arguments: a wav.scp of plain files, and a target."""

import sys
from pathlib import Path

import h5py
import kaldi_native_fbank as knf
import numpy as np
import soundfile


def main(listing: str, target: str) -> None:
    """Write the MFCCs of each file in the wav.scp `listing` to the HDF5 file `target`."""
    options = knf.MfccOptions()
    options.use_energy, options.frame_opts.dither = False, 1.0
    with h5py.File(target, "w") as archive:
        for number, line in enumerate(Path(listing).read_text(encoding="utf-8").splitlines()):
            samples, rate = soundfile.read(line.split(maxsplit=1)[1], dtype="int16")
            front_end = knf.OnlineMfcc(options)
            front_end.accept_waveform(rate, samples.astype(np.float32))
            front_end.input_finished()
            frames = [front_end.get_frame(time) for time in range(front_end.num_frames_ready)]
            archive[str(number)] = np.array(frames, np.float32)


if __name__ == "__main__":
    main(*sys.argv[1:])
