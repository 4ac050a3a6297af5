"""Shares a replay out over a Dask cluster whose workers all see the recording and the output under the same paths."""

import math
import shutil
from contextlib import closing
from pathlib import Path

from capture.files.images import read_image
from capture.recording.playback import pairs_of
from duolux.errors import RunError, UsageError
from duolux.outputs.folder import FolderOutput, frame_path
from duolux.outputs.images import write_image
from duolux.outputs.plan import Plan
from duolux.outputs.tags import Tags
from duolux.outputs.video import VideoOutput
from duolux.recordings.replay import Replay, recorded_rig
from duolux.running.report import run_report, write_report
from duolux.running.status import Status
from duolux.running.terminal import say
from duolux.storage.guard import output_kind
from pipeline.rig import ROUND

MOST_RANGE = 32 * ROUND  # frames: the most that a lost worker wastes
LEAD_IN = 4 * ROUND  # pairs that are restored before a range, so that its estimates meet those of the one before


def restore_range(replay: Replay, indexes: range, folder: Path, suffix: str) -> list[tuple[int, int, Tags]]:
    """Runs on a worker, and may run twice. Returns the index, the time and the tags of each frame."""
    footage = replay.open()
    if missing := {index for index in indexes if not frame_path(folder, index, suffix).exists()}:
        for restored in replay.frames(footage, range(max(indexes.start - LEAD_IN, 0), indexes.stop)):
            if restored.pair.index in missing:
                path = frame_path(folder, restored.pair.index, suffix)
                write_image(path, restored.picture, Tags.of(restored.pair, restored.name))
    name = recorded_rig(footage).name
    return [(pair.index, pair.time_ns, Tags.of(pair, name)) for pair in pairs_of(footage, indexes)]


def replay_on_cluster(replay: Replay, indexes: range, plan: Plan, scheduler: str) -> None:
    try:
        from distributed import Client, as_completed
    except ImportError as error:
        raise UsageError('--scheduler needs Dask. Install the extra with: pip install ".[cluster]"') from error
    if plan.depth or plan.every_s:
        raise UsageError("--scheduler shares out plain frames. Drop it, or --depth and --every.")
    if not len(plan.outputs) == len(plan.files) == 1 or output_kind(output := plan.files[0]) == "image":
        raise UsageError("--scheduler writes one folder or one video. Give -o with just that.")
    plan.check()
    to_video = output_kind(output) == "video"
    folder = (output.with_name(f".{output.name}.frames") if to_video else output).resolve()
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RunError(
            f"No Dask scheduler answers at {scheduler}. Start one with `dask scheduler`, and check the address."
        ) from error
    suffix = ".png" if to_video else plan.frame_suffix
    frames = FolderOutput(folder, job=plan.identity, overwrite=plan.overwrite or to_video, suffix=suffix)
    with client:
        frames.begin()
        if blind := [worker for worker, sees in client.run(_sees, replay.path, folder).items() if not sees]:
            raise UsageError(
                f"The worker {blind[0]} does not see {replay.path} and {folder}. Mount the storage under the same path."
            )
        workers = len(client.nthreads())
        length = min(math.ceil(len(indexes) / (2 * max(workers, 1) * ROUND)) * ROUND, MOST_RANGE)
        ranges = [indexes[start : start + length] for start in range(0, len(indexes), length)]
        say(
            f"Sharing {len(indexes)} pairs out in {len(ranges)} ranges, to {workers} workers"
            + ("." if workers else ": waiting for one.")
        )
        work = client.submit(lambda own: own, replay, pure=False)  # its calibration may be large, so it is sent once
        futures = [client.submit(restore_range, work, part, folder, suffix, pure=False) for part in ranges]
        times: list[tuple[int, int, Tags]] = []
        for future in as_completed(futures, loop=client.loop):
            times += future.result()
            say(f"{len(times)} of {len(indexes)} restored.")
    frames.finish()
    for index, _, tags in sorted(times) if not to_video else []:
        frames.note(index, tags)
    frames.close()
    if to_video:
        with closing(VideoOutput(output)) as video:
            for index, time_ns, tags in sorted(times):
                video.add(read_image(frame_path(folder, index).read_bytes(), folder).data, time_ns, index, tags)
        shutil.rmtree(folder)
    say(f"Wrote {output}")
    if plan.report:
        lost = dict.fromkeys(("mono", "color"), len(indexes) - len(times))
        report = run_report(Status(preset=replay.preset), ended="finished")
        write_report(plan.report, report | {"pairs": len(times), "restored": len(times), "lost": lost})


def _sees(*paths: Path) -> bool:
    return all(path.exists() for path in paths)
