"""The steps of ``rsvm review``. Everything that can be refused is, before the fit."""

from functools import partial

from rsvm_torch.commands import messages
from rsvm_torch.commands.labelled import LabelledSource, gather_checks
from rsvm_torch.commands.options import Options
from rsvm_torch.review.answers import read_earlier
from rsvm_torch.review.files.output import ReviewOutput
from rsvm_torch.review.files.source import Source, read_source
from rsvm_torch.review.findings.duplicates import conflicting_duplicates
from rsvm_torch.review.findings.far_values import far_values
from rsvm_torch.review.findings.judgement import judge, placeholder_columns
from rsvm_torch.review.page import render
from rsvm_torch.review.result import Commands, Review
from rsvm_torch.support.devices import require_device


def run(options: Options) -> None:
    """Review a table or a folder, write the result with its report, and say what was done."""
    require_device(options.device)
    source = read_source(options.request)
    earlier = options.out if source.is_pictures and _is_a_folders_result(source, options) else None
    taken = gather_checks(source, options, earlier)
    output = ReviewOutput(source, taken.checks, options.out, options.encoding, bool(earlier))
    read = LabelledSource.read(options, source, taken)
    decimal = read.columns.featuriser.decimal
    output.rehearse(output.edit(source.table, placeholder_columns(read.labels), decimal))
    messages.describe(read)

    read, embedded, reading_notes = read.embedded()
    notes = [*source.region.notes, *taken.notes, *output.notes, *reading_notes]
    messages.warn(notes)

    table, features = read.source.table, read.columns.features
    judgement = judge(embedded, read.labels, read.groups)
    far = far_values(features, judgement.codes)
    later_notes = judgement.notes + [own.note(table) for own in far]
    messages.warn(later_notes)
    result = Review(
        source=read.source,
        labels=read.labels,
        columns=read.columns,
        judgement=judgement,
        duplicates=conflicting_duplicates(features, embedded.embeddings, read.labels),
        far_values=far,
        notes=notes + later_notes,
        checks=taken.checks,
        commands=Commands(
            next_round=partial(options.next_round, source, output.path),
            export=options.export(source, output.path),
        ),
    )
    edit = output.edit(table, judgement.columns(read.labels), decimal)
    page = render(result, output.path)
    output.write_with_report(edit, page.html)
    messages.conclude(result, output, page.next_round)
    if options.encoder_for(source) is None:
        messages.suggest_encoder(read.columns)


def _is_a_folders_result(source: Source, options: Options) -> bool:
    """Whether ``--out`` names one."""
    out = options.out
    if out is None or not out.is_file() or not out.stat().st_size:
        return False
    return read_earlier(source, out, options.encoding) is not None
