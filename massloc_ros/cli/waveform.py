"""`massloc waveform`: write a tag's signal, or recommend tag ids."""

import argparse
import math
import sys
from dataclasses import fields, replace
from pathlib import Path

from massloc_ros.cli.arguments import add_level, number_within
from massloc_ros.core.codes import FAMILIES, Signal
from massloc_ros.core.errors import MasslocError
from massloc_ros.core.waveform import CrossTalk, tag_loop
from massloc_ros.files.atomic import STANDARD_OUTPUT, check_outputs
from massloc_ros.files.tag_page import USUAL_LEVEL, write_tag_page
from massloc_ros.files.waveforms import check_c_prefix, write_c_array, write_wav
from massloc_ros.health.finding import listed
from massloc_ros.site import load_site
from massloc_ros.site.reader import MAX_TAGS, SIGNAL_RANGES

MAX_RATE_HZ = 500e3
MAX_DURATION_S = 3600.0  # at that rate, still within a WAV file's 4 GiB
PAGE_TAGS = 8  # recommended on a page for which no ids are given
PHONE_RATE_HZ = 48000.0  # the highest that phones commonly play at


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the verb's arguments."""
    parser.add_argument(
        "tags", nargs="*", default=[], type=int, metavar="ID", help="(default: the site's tags)"
    )
    parser.add_argument(
        "--recommend", type=int, metavar="N", help="choose N ids, keeping any that are typed"
    )
    signal = parser.add_argument_group("signal (default: the site's, else sc, 18000, 1500, 0.5)")
    signal.add_argument("--site", type=Path, metavar="SITE")
    signal.add_argument("--family", type=str.lower, choices=FAMILIES)
    for key, limits in SIGNAL_RANGES.items():
        flag, unit = key.split("_")
        signal.add_argument(
            f"--{flag}", dest=key, type=number_within(*limits), metavar=unit.upper()
        )
    files = parser.add_argument_group("files ({id} in a name stands for the tag's id)")
    files.add_argument("--wav", metavar="WAV", help="mono, 16 bits; it loops without a click")
    files.add_argument("--html", metavar="PAGE", help="one web page that makes a phone any tag")
    files.add_argument("--c-array", metavar="HEADER", help="one loop as int16_t")
    files.add_argument(
        "--c-prefix", default="massloc_tag", metavar="NAME", help="(default: %(default)s)"
    )
    files.add_argument(
        "--sample-rate",
        type=number_within(1, MAX_RATE_HZ),
        default=48000.0,
        metavar="HZ",
        help="(default: %(default)g)",
    )
    add_level(files, USUAL_LEVEL)
    files.add_argument(
        "--duration",
        type=number_within(0, MAX_DURATION_S),
        default=0.0,
        metavar="S",
        help="repeat the loop until the WAV is this long (default: one loop)",
    )


def run(args: argparse.Namespace) -> int:
    """Choose or check the ids, say how alike they are, and write their files."""
    site = load_site(args.site) if args.site else None
    typed = {field.name: value for field in fields(Signal) if (value := getattr(args, field.name))}
    signal = replace(site.signal if site else Signal(), **typed)
    tags = list(args.tags or (site.tags if site and args.recommend is None else []))
    if max(len(tags), args.recommend or 0) > MAX_TAGS:
        raise MasslocError(f"the limit is {MAX_TAGS} tags")
    signal.check_tags(tags)
    interference = CrossTalk(signal)
    count = args.recommend
    if count is None and args.html and not (tags or args.wav or args.c_array):
        count = min(PAGE_TAGS, signal.max_tag)
    if count is not None:
        tags = interference.recommend(count, tags)
        print(f"tags: {tags}")
    elif not tags or (len(tags) == 1 and not (args.wav or args.c_array or args.html)):
        raise MasslocError(
            "give a tag's id, such as 36, and --wav or --c-array; or ask for --html or "
            "--recommend N"
        )
    _write(args, signal, tags)
    if len(tags) > 1:
        first, second, likeness = interference.worst_pair(tags)
        print(f"# most alike: {first} and {second}, at about {20 * math.log10(likeness):.1f} dB")
    return 0


def _write(args: argparse.Namespace, signal: Signal, tags: list[int]) -> None:
    names = [name for name in (args.wav, args.c_array) if name]
    if len(tags) > 1 and not all("{id}" in name for name in names):
        raise MasslocError("several tags need {id} in the file's name, as in tag{id}.wav")
    check_c_prefix(args.c_prefix)
    if args.html and "{id}" in args.html:
        raise MasslocError("one page plays every id, so its name takes no {id}")
    pages = [Path(args.html)] if args.html else []
    outputs = [*pages, *(_path(name, tag) for name in names for tag in tags)]
    check_outputs(outputs, [args.site])
    if args.html:
        tag_loop(signal, tags[0], PHONE_RATE_HZ)  # refuses here what a phone would refuse later
    rate = args.sample_rate
    for tag in tags if names else []:
        loop = args.level * tag_loop(signal, tag, rate)
        if args.wav:
            repeats = max(1, math.ceil(args.duration * rate / len(loop)))
            write_wav(_path(args.wav, tag), loop, rate, repeats)
        if args.c_array:
            write_c_array(_path(args.c_array, tag), loop, rate, signal, tag, args.c_prefix)
    if args.html:
        write_tag_page(args.html, signal, tags, args.level)
    # As comments, since the rest of the output can be pasted into a site file.
    report = sys.stderr if STANDARD_OUTPUT in outputs else sys.stdout
    if names:
        print(f"# Wrote {listed(outputs[len(pages) :])}.", file=report)
    if args.html:
        use = f"Open it in a phone's browser to play tag {listed(tags)}."
        print(f"# Wrote {args.html}. {use}", file=report)


def _path(name: str, tag: int) -> Path:
    return Path(name.replace("{id}", str(tag)))
