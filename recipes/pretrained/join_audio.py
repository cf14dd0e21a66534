"""Join a data directory's utterances into one recording, repeating them until it lasts at least SECONDS.

join_audio.py DATA SECONDS OUT
"""

import sys
from pathlib import Path

import soundfile

from speechkit.corpus.clips import clips
from speechkit.corpus.datadir import read_audio_index
from speechkit.io.audio.reading import AudioOptions
from speechkit.io.text.files import read_table, write_table

RATE = 16000  # Hz


def main(data: Path, seconds: float, out: Path) -> None:
    transcripts, said = read_table(data / "text"), []
    out.mkdir()
    with soundfile.SoundFile(out / "long.wav", "w", RATE, 1) as audio:
        while not said or audio.frames < seconds * RATE:
            for clip in clips(read_audio_index(data)):
                audio.write(clip.read().waveform(RATE, AudioOptions(allow_upsample=True)) / 32768)
                said.append(transcripts[clip.key])
    write_table(out / "wav.scp", {"long": str(out.absolute() / "long.wav")})
    write_table(out / "text", {"long": " ".join(said)})


if __name__ == "__main__":
    main(Path(sys.argv[1]), float(sys.argv[2]), Path(sys.argv[3]))
