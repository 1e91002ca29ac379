"""One target under atheris and the caps: python -m fuzz.worker TARGET FOLDER [libFuzzer's arguments]."""

import resource
import sys
import tempfile
import traceback
import warnings
from functools import partial
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["leadline"]):
    import leadline.inputs.files.formats.mat_hdf5
    import leadline.inputs.front_end.pings  # noqa: F401  (the service imports these two only when it needs them)
    from fuzz import cases
    from fuzz.targets import TARGETS, check_message
    from leadline.model.errors import LeadlineError

# Memory is capped as it is asked for, so that a huge buffer is a MemoryError even if it is never touched.
CAPS = {resource.RLIMIT_DATA: 2**30, resource.RLIMIT_FSIZE: 2**28, resource.RLIMIT_CORE: 0}


def main(name, work, *arguments):
    target, work, seen = TARGETS[name], Path(work), set()
    is_replay = Path(arguments[-1]).is_file()
    folder = Path(tempfile.mkdtemp())
    seeds = [cases.pack(seed) for seed in target.seeds(folder)]
    for n, seed in enumerate(seeds):
        (work / "corpus" / f"seed-{n}").write_bytes(seed)

    def attempt(data):
        try:
            target.run(folder, **cases.unpack(data))
        except LeadlineError as refusal:
            check_message(str(refusal))

    def note_faults(data):
        """Keeps the first case of each fault and goes on, so that one fault does not hide the rest."""
        try:
            if data:  # libFuzzer starts with an empty case
                attempt(data)
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            last = ([frame for frame in frames if "/service/" in frame.filename] or frames)[-1]
            if (fault := f"{type(error).__name__}-{Path(last.filename).stem}-{last.lineno}") not in seen:
                seen.add(fault)
                (work / "finds" / fault).write_bytes(data)
                print(f"FOUND {fault}\n{traceback.format_exc()}", file=sys.stderr, flush=True)

    for kind, cap in CAPS.items():
        resource.setrlimit(kind, (cap, cap))
    warnings.simplefilter("error", RuntimeWarning)  # NumPy's would reach the user's terminal
    atheris.Setup(
        [name, *arguments],
        attempt if is_replay else note_faults,
        custom_mutator=partial(cases.mutate, seeds),
        custom_crossover=cases.cross,
    )
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
