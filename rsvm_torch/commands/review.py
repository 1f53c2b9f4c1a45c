"""The steps of ``rsvm review``. Everything that can be refused is, before the fit."""

from rsvm_torch.commands import messages
from rsvm_torch.commands.labelled import Labelled, verified_labels
from rsvm_torch.commands.options import Options
from rsvm_torch.review.files.output import ReviewOutput
from rsvm_torch.review.files.source import read_source
from rsvm_torch.review.findings.duplicates import conflicting_duplicates
from rsvm_torch.review.findings.far_values import far_values
from rsvm_torch.review.findings.judgement import judge, placeholder_columns
from rsvm_torch.review.page import render
from rsvm_torch.review.result import Review


def run(options: Options) -> None:
    """Review a table or a folder, write the result with its report, and say what was done."""
    source = read_source(options.request)
    taken = verified_labels(source, options, replaced=options.out)
    output = ReviewOutput(source, taken.answered, options.out, options.encoding)
    read = Labelled.read(options, source, taken)
    decimal = read.columns.featuriser.decimal
    output.rehearse(output.edit(source.table, placeholder_columns(read.labels), decimal))
    messages.describe(read)

    read, embedded, reading_notes = read.embedded()
    notes = [*source.region.notes, *taken.notes, *output.notes, *reading_notes]
    messages.warn(notes)

    table, features = read.source.table, read.columns.features
    judgement = judge(embedded, read.labels)
    far = far_values(features, judgement.codes)
    later_notes = judgement.notes + [own.note(table) for own in far]
    messages.warn(later_notes)
    result = Review(
        source=read.source,
        labels=read.labels,
        columns=read.columns,
        judgement=judgement,
        duplicates=conflicting_duplicates(features.columns, read.labels),
        far_values=far,
        notes=notes + later_notes,
        next_round=options.next_round(source, output.path),
    )
    edit = output.edit(table, judgement.columns(read.labels), decimal)
    output.write_with_report(edit, render(result, output.path))
    messages.conclude(result, output)
    if options.encoder_for(source) is None:
        messages.suggest_encoder(read.columns)
