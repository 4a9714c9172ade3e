"""Each configuration's mean curves as MLflow metrics, so that the UI's own charts compare algorithms."""

from oms_tracking.analysis.metrics import METRICS, against, seeds_text
from oms_tracking.analysis.statistics import mean_and_half_width
from oms_tracking.analysis.study import Group, Study
from oms_tracking.store.bulk import Curve
from oms_tracking.store.records import DESCRIPTION, PARENT, digest
from oms_tracking.store.writer import Writer

_AVERAGED = "oms.averaged"  # a digest of the seeds behind the means


def write_means(writer: Writer, study: Study) -> None:
    store, client, sweep = writer.store, writer.client, writer.sweep
    written = {key: (run.data.tags.get(_AVERAGED), run.info.status) for key, run in sweep.configuration_runs().items()}
    for group in study.groups:
        averaged = digest([list(group.runs), sorted(group.failed)])
        status = "FAILED" if group.failed else "KILLED" if group.missing else "FINISHED"
        earlier, earlier_status = written.get(group.configuration.key, (None, None))
        if (earlier, earlier_status) == (averaged, status):
            continue
        with store.lock:
            run_id = writer.parent(group.configuration)
            if earlier:  # MLflow cannot replace a metric, so a new run takes the old one's place
                old, run_id = run_id, writer.parent(group.configuration, renew=True)
                for child in list(store.search(f"tags.`{PARENT}` = '{old}'", sweep.experiment)):
                    client.set_tag(child.info.run_id, PARENT, run_id)
                client.delete_run(old)
            caveat = f" Regret is measured **{against([group])}**." if group.regret_against == "upper_bound" else ""
            note = f"Means over seeds with 95% t intervals. Seeds: {seeds_text(group)}.{caveat}"
            tags = {DESCRIPTION: note, "oms.regret_against": group.regret_against}
            client.set_tag(run_id, _AVERAGED, averaged)
            store.log(run_id, _means(group), group.configuration.config, tags, status)


def _means(group: Group) -> list[Curve]:
    steps, curves = group.t.tolist(), []
    for name in METRICS.keys() & group.curves.keys():
        mean, half_width = mean_and_half_width(group.curves[name])
        curves.append(Curve(name, mean.tolist(), steps))
        if half_width is not None:
            curves.append(Curve(f"{name}_low", (mean - half_width).tolist(), steps))
            curves.append(Curve(f"{name}_high", (mean + half_width).tolist(), steps))
    if group.slack:
        curves.append(Curve("regret_slack", group.curves["regret_slack"][0].tolist(), steps))
    return [*curves, Curve("seeds", [len(group.runs)], steps[-1:] or [0])]
