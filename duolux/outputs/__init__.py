"""Where restored frames go: an image, a folder, a video, a pipe, the network or ROS 2."""

from collections.abc import Iterator
from pathlib import Path
from threading import Event as Flag
from typing import TYPE_CHECKING

from duolux.errors import UsageError
from duolux.outputs.targets import Y4M_PIPE, Receiver, Target, Topic
from duolux.storage.guard import output_kind

if TYPE_CHECKING:
    from capture.frames import Source
    from duolux.outputs.plan import Plan
    from duolux.running.protocols import Sink


def open_outputs(plan: "Plan", source: "Source", stop: Flag) -> Iterator["Sink"]:
    from duolux.outputs.adapters import Adapted, as_depth, hastened

    epochs: list[int] = []
    for target in plan.targets:
        is_depth = target is plan.depth
        sink = open_output(target, plan, source, stop, epochs)
        plays = output_kind(target) == "video" if isinstance(target, Path) else not isinstance(target, Topic)
        sink = Adapted(sink, hastened) if plan.every_s and plays else sink
        yield Adapted(sink, as_depth) if is_depth else sink


def open_output(target: Target, plan: "Plan", source: "Source", stop: Flag, epochs: list[int]) -> "Sink":
    """A file is not touched until its first frame. `stop` ends any wait for a reader."""
    from capture.rig import Rig

    fps = source.fps if isinstance(source, Rig) and not plan.every_s else None
    if isinstance(target, Receiver):
        from duolux.outputs.network import NetworkOutput

        return NetworkOutput(target, fps=fps, live=source.live, stop=stop)
    if isinstance(target, Topic):
        from duolux.outputs.ros2 import TopicOutput, refuse_feedback

        refuse_feedback(target.name, source)
        form = {"is_depth": target is plan.depth, "eight_bits": plan.ros_eight_bits}
        return TopicOutput(target.name, live=source.live, stop=stop, epochs=epochs, **form)
    if not isinstance(target, Path):
        from duolux.outputs.pipe import PipeOutput

        return PipeOutput(is_y4m=target == Y4M_PIPE, fps=fps, live=source.live, stop=stop)
    kind = output_kind(target)
    if kind == "folder":
        from duolux.outputs.folder import FolderOutput

        return FolderOutput(target, job=plan.identity, overwrite=plan.overwrite, suffix=plan.suffix_of(target))
    if kind == "video":
        from duolux.outputs.video import SplitVideo

        return SplitVideo(target, plan.split_mb, plan.split_minutes, live=source.live)
    if 1 not in (source.length, plan.frames):
        raise UsageError(
            f"{target} is one image, but the source has many frames. "
            "Name a video (.mp4, .mkv) or a folder (no extension), or add --frames 1."
        )
    from duolux.outputs.images import ImageOutput

    return ImageOutput(target)
