"""Shows a batch as it runs, and sums it up."""

from collections import Counter
from collections.abc import Sequence

from napari_deblur.cli import terminal
from napari_deblur.workflows.batch import Batch, Outcome
from napari_deblur.workflows.listing import Item


def run_batch(batch: Batch, items: Sequence[Item]) -> bool:
    """Restore every item, and say whether all went well."""
    ended: list[Outcome] = []
    for number, item in enumerate(items, 1):
        count = f"[{number}/{len(items)}] " if len(items) > 1 else ""
        outcomes = batch.restore(item)
        while True:
            with terminal.progress_bar(count + item.source.name):
                outcome = next(outcomes, None)
            if outcome is None:
                break
            _show(outcome, count)
            ended.append(outcome)
    tally = Counter(outcome.state for outcome in ended)
    failed = dict.fromkeys(outcome.item.source.name for outcome in ended if outcome.state == "failed")
    if len(ended) > 1:
        names = f": {', '.join(failed)}" if failed else "."
        terminal.say(f"{tally['restored']} restored, {tally['skipped']} skipped, {tally['failed']} failed{names}")
    return not failed


def _show(outcome: Outcome, count: str) -> None:
    source = outcome.item.source
    label = f"{source}{f' ({outcome.scene})' if outcome.scene else ''}"
    if outcome.state == "failed":
        terminal.error(count + (outcome.message if str(source) in outcome.message else f"{label}: {outcome.message}"))
        return
    route = f"{count}{label}{f' -> {outcome.output}' if outcome.output else ''}"
    if outcome.state == "skipped":
        terminal.say(f"{route}: skipped, as {outcome.message[0].lower()}{outcome.message[1:]}")
    else:
        terminal.say(f"{route} in {outcome.seconds:.1f} s. {outcome.message}")
    for note in outcome.notes:
        terminal.say(f"note: {note}")
    for caution in outcome.cautions:
        terminal.warning(f"{count}{label}: {caution}")
