"""`duolux events`: the same detector over recordings, with a picture and a restored clip for each event."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from capture.frames import FramePair
from capture.recording.reader import Footage, recordings_in
from duolux.errors import UsageError
from duolux.field import masks, table
from duolux.field.detector import Detector
from duolux.field.episodes import Episode, Episodes
from duolux.outputs.images import ImageOutput
from duolux.outputs.video import VideoOutput
from duolux.recordings.recorder import file_stem
from duolux.recordings.replay import Replay, recorded_rig
from duolux.rigs.rigfile import RecordConfig
from duolux.running.terminal import say, warn
from duolux.storage.guard import claim, refuse_clashes, whole_file

_LEAD = 16  # pairs to each side of a clip that lend their light


def episodes_in(footage: Footage, config: RecordConfig, ignore: np.ndarray | None) -> Iterator[Episode]:
    masks.check_shape(ignore, footage.first.mono.size)
    detector, episodes = Detector(ignore, config.min_size_px), Episodes(config.post_roll_s, config.longest_s)
    for item in footage.items():
        if isinstance(item, FramePair):
            yield from filter(None, [episodes.add(item, detector.see(item.mono))])
        elif item.kind == "warning" and not item.time_ns:  # found now, not recorded then
            warn(item.message)
    yield from filter(None, [episodes.end()])


def review(replay: Replay, folder: Path, given: dict[str, float], ignore: Path | None, *, overwrite: bool) -> None:
    """`given` are keys of `record`, which win over those of each recording's rig file."""
    sources, mask, count = recordings_in(replay.path), masks.load_mask(ignore) if ignore else None, 0
    refuse_clashes([folder], [replay.path, sources[0].parent] * (folder / table.NAME).exists())
    claim(listing := folder / table.NAME, overwrite=overwrite)
    with whole_file(listing) as partial:
        partial.unlink(missing_ok=True)
        table.append(partial)
        for source in sources:
            footage = (own := replace(replay, path=source)).open()
            if not footage.indexes:
                if len(sources) == 1:
                    raise UsageError(f"{source} holds no whole pair. `duolux info` tells what it does hold.")
                continue
            rig, kept = recorded_rig(footage), footage.notes.get("ignore")
            config = rig.record.model_copy(update=given)
            for episode in episodes_in(footage, config, masks.from_text(kept) if kept and not ignore else mask):
                count += 1
                clip = folder / f"{file_stem(source.stem)}-event{count:03d}.mp4"
                row = _write(own, footage, episode, config, clip, overwrite=overwrite) | {"rig": rig.name or ""}
                table.append(partial, row)
                say(f"{row['start'] or row['start_s'] + ' s'}: wrote {clip} and its picture")
    say(f"Found {count} {'event' if count == 1 else 'events'}. Wrote {listing}")


def _write(
    replay: Replay, footage: Footage, episode: Episode, config: RecordConfig, clip: Path, *, overwrite: bool
) -> table.Row:
    for path in (clip, picture := clip.with_suffix(".jpg")):
        claim(path, overwrite=overwrite)
    origin_ns, clock = footage.first.time_ns, footage.first.wall
    start = footage.index_at(max((episode.first.time_ns - origin_ns) / 1e9 - config.pre_roll_s, 0))
    stop = footage.index_at((episode.last.time_ns + 1 - origin_ns) / 1e9 + config.post_roll_s)
    with closing(VideoOutput(clip)) as video:
        for restored in replay.frames(footage, range(start, max(stop, episode.last.pair + 1)), _LEAD):
            video.write(restored)
            if restored.pair.index == episode.best.pair:
                ImageOutput(picture).write(restored)
                clock = restored.pair.wall
    return table.row_of(episode, clock, origin_ns, clip, episode.best.pair, None)
