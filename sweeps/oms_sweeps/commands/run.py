"""`oms run`"""

from oms_sweeps.config.composer import Composer, argument_parser
from oms_sweeps.config.expansion import Request
from oms_sweeps.jobs.freezing import Entries, freeze, validate
from oms_sweeps.jobs.snapshot import Snapshot
from oms_tracking.store.labels import labels, settings_of, varying_keys
from oms_tracking.store.records import Manifest


def main(arguments: list[str]) -> int:
    parser = argument_parser("run")
    flags = parser.parse_intermixed_args(arguments)
    composer = Composer(flags)
    if composer.show(parser):
        return 0
    request, snapshot = Request.of(composer, flags.overrides, is_sweep=flags.multirun), Snapshot(composer.folders)
    entries = freeze(request.configs(), snapshot)
    validate(entries, snapshot)
    if request.settings.sweep.dry_run:
        return list_jobs(entries)

    from oms_sweeps.execution.launch import (  # MLflow takes seconds to import, and bad input should not wait
        Launch,
        command_line,
    )

    launch = Launch(request.settings, on_ray=request.is_sweep)
    manifest = manifest_of(request, entries, command_line("run", arguments))
    sweep = launch.open(manifest, snapshot.files, is_lone=not request.is_sweep)
    return launch.run(sweep, snapshot.files, from_scratch=manifest.fresh)


def manifest_of(request: Request, entries: Entries, command: str) -> Manifest:
    configurations = [configuration for configuration, _ in entries]
    keys = [key.removesuffix(".name") for key in varying_keys(list(map(settings_of, configurations)))]
    name = request.settings.sweep.name or (f"sweep of {', '.join(keys[:4])}" if keys else labels(configurations)[0])
    return Manifest(name, command, entries, request.settings.stored(), request.settings.sweep.fresh)


def list_jobs(entries: Entries) -> int:
    for label, (_, seeds) in zip(labels([configuration for configuration, _ in entries]), entries, strict=True):
        for seed in seeds:
            print(f"{label} seed={seed}")
    print(
        f"{sum(len(seeds) for _, seeds in entries)} jobs in {len(entries)} configurations, all valid. Nothing was run."
    )
    return 0
