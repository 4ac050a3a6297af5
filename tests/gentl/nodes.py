"""Builds the test producer, and describes its cameras' features in GenICam XML."""

import re
import shutil
import subprocess
from pathlib import Path

HERE = Path(__file__).parent
REGISTERS = re.findall(r"\w+", re.search(r"enum \{(.*?)NODE_COUNT", (HERE / "cameras.h").read_text(), re.S)[1])
FORMATS = {
    "Mono8": 0x01080001, "Mono10": 0x01100003, "Mono10Packed": 0x010C0004, "Mono10p": 0x010A0046,
    "Mono12": 0x01100005, "Mono12Packed": 0x010C0006, "Mono12p": 0x010C0047, "Mono14p": 0x010E0104,
    "Mono16": 0x01100007, "BayerRG8": 0x01080009, "BayerRG12p": 0x010C0059, "Mono4p": 0x01040039,
}  # fmt: skip
HEAD = (
    '<?xml version="1.0"?><RegisterDescription xmlns="http://www.genicam.org/GenApi/Version_1_1" ModelName="Test" '
    'VendorName="duolux" StandardNameSpace="None" SchemaMajorVersion="1" SchemaMinorVersion="1" '
    'SchemaSubMinorVersion="0" MajorVersion="1" MinorVersion="0" SubMinorVersion="0" '
    'ProductGuid="00000000-0000-0000-0000-000000000001" VersionGuid="00000000-0000-0000-0000-000000000002">'
    '<Category Name="Root"/><Port Name="Device"/>'
)


def number(name, register, low=0, high=2**31, kind="Integer", step=""):
    return f'<{kind} Name="{name}"><pValue>{register}</pValue><Min>{low}</Min><Max>{high}</Max>{step}</{kind}>'


def choice(name, register, entries):
    listed = "".join(
        f'<EnumEntry Name="{entry}"><Value>{value}</Value></EnumEntry>' for entry, value in entries.items()
    )
    return f'<Enumeration Name="{name}">{listed}<pValue>{register}</pValue></Enumeration>'


def command(name, register):
    return f'<Command Name="{name}"><pValue>{register}</pValue><CommandValue>1</CommandValue></Command>'


def features(model):
    """A `modern` camera, an `old` one with other names and integer nodes, or a `bare` one with next to nothing."""
    yield number("Width", "WIDTH", 8, 4096, step="<Inc>4</Inc>")
    yield number("Height", "HEIGHT", 8, 4096)
    yield choice("PixelFormat", "PIXEL_FORMAT", FORMATS)
    yield command("AcquisitionStart", "START") + command("AcquisitionStop", "STOP")
    yield choice("TriggerMode", "TRIGGER_MODE", {"Off": 0, "On": 1})
    for register in REGISTERS[REGISTERS.index("LIGHT_PERCENT") :]:  # faults, as TestDriftPpm and so on
        yield number("Test" + register.title().replace("_", ""), register, -(2**40), 2**40)
    if model == "bare":
        return
    suffix, kind = ("Abs", "Integer") if model == "old" else ("", "Float")
    yield number(f"ExposureTime{suffix}", "EXPOSURE_US", 20, 1_000_000, kind)
    yield number(f"Gain{suffix}", "GAIN_DB", 0, 30, kind)
    yield number(f"AcquisitionFrameRate{suffix}", "FPS", 1, 200, kind)
    yield choice("TriggerSource", "TRIGGER_SOURCE", {"Software": 0, "Line0": 1})
    yield command("TriggerSoftware", "TRIGGER_SOFTWARE")
    yield choice("LineSelector", "LINE_SELECTOR", {"Line0": 0, "Line1": 1})
    yield choice("LineSource", "LINE_SOURCE", {"Off": 0, "ExposureActive": 1})
    if model == "modern":
        yield command("TimestampLatch", "LATCH") + number("TimestampLatchValue", "LATCHED", 0, 2**62)
        yield '<Boolean Name="PtpEnable"><pValue>PTP</pValue><OnValue>1</OnValue><OffValue>0</OffValue></Boolean>'


def describe(folder, model="modern"):
    registers = "".join(
        f'<IntReg Name="{name}"><Address>{8 * index}</Address><Length>8</Length><AccessMode>RW</AccessMode>'
        "<pPort>Device</pPort><Cachable>NoCache</Cachable><Sign>Signed</Sign><Endianess>LittleEndian</Endianess></IntReg>"
        for index, name in enumerate(REGISTERS)
    )
    (folder / "camera.xml").write_text(f"{HEAD}{''.join(features(model))}{registers}</RegisterDescription>")
    (folder / "module.xml").write_text(f"{HEAD}</RegisterDescription>")


def build(folder):
    """The producer's path, or None without a C compiler."""
    if not shutil.which("cc"):
        return None
    sources = [HERE / "producer.c", HERE / "cameras.c"]
    subprocess.run(["cc", "-O2", "-shared", "-fPIC", "-o", folder / "test.cti", *sources, "-lm"], check=True)
    return folder / "test.cti"
