"""`oms resume`"""

import argparse

from omegaconf import OmegaConf

from oms import InputError
from oms_sweeps.api.words import Words
from oms_sweeps.config.composer import Composer, edited, resolve
from oms_sweeps.config.schema import escaped, settings_of
from oms_sweeps.execution.launch import Launch
from oms_tracking.store.sweep import Sweep

_CHANGEABLE = ("ray.", "sweep.fail_fast", "sweep.time_limit", "sweep.checkpoint_seconds", "tracking.report")


def main(options: argparse.Namespace) -> int:
    words = Words.of(options.words, most_ids=1, takes_overrides=True)
    for line in words.overrides:
        if not line.startswith(_CHANGEABLE):
            raise InputError(f"a sweep's jobs are frozen, so {line!r} cannot apply; valid: {', '.join(_CHANGEABLE)}")
    store = words.store(to_write=True)
    unfinished = (run for run in Sweep.launches(store) if run.info.status != "FINISHED")
    run = store.get(words.ids[0]) if words.ids else next(unfinished, None)
    if run is None:
        print("Every sweep is finished.")
        return 0
    sweep = Sweep.of_run(store, run)
    stored = OmegaConf.create(escaped(sweep.manifest.settings))
    settings = settings_of(resolve(edited(stored, Composer().parse(words.overrides))))
    launch = Launch(settings, on_ray=not sweep.is_lone, store=store)
    if sweep.manifest.tuning:
        from oms_sweeps.execution.tuning import Search

        return Search(launch, sweep, sweep.read_files()).run()
    return launch.run(sweep, sweep.read_files())
