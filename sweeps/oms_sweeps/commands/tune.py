"""`oms tune`"""

from oms_sweeps.config.composer import Composer, argument_parser
from oms_sweeps.config.expansion import Request
from oms_sweeps.execution.launch import Launch, command_line
from oms_sweeps.execution.tuning import Search, plan_search
from oms_sweeps.jobs.snapshot import Snapshot
from oms_tracking.store.records import Manifest


def main(arguments: list[str]) -> int:
    parser = argument_parser("tune")
    flags = parser.parse_intermixed_args(arguments)
    composer = Composer(flags)
    if flags.help:
        print("oms tune OVERRIDES searches the swept keys, and averages over seeds and `tune.average_over`:\n")
        print("  oms tune env=cue 'algorithm.test_scale=tag(log,interval(0.01,1))' 'seed=range(0,5)' tune.trials=20\n")
    if composer.show(parser):
        return 0
    request, snapshot = Request.of(composer, flags.overrides, is_sweep=True), Snapshot(composer.folders)
    search, settings = plan_search(request, snapshot), request.settings
    if settings.sweep.dry_run:
        print(
            f"{search['budget']} trials over {', '.join(search['space'])}, valid at the ends of each. Nothing was run."
        )
        return 0
    name = settings.sweep.name or f"search of {', '.join(search['space'])}"
    command = command_line("tune", arguments)
    manifest = Manifest(name, command, [], settings.stored(), settings.sweep.fresh, search, list(snapshot.files))
    launch = Launch(settings, on_ray=True)
    return Search(launch, launch.open(manifest, snapshot.files), snapshot.files).run()
