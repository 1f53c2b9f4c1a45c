"""The steps of ``rsvm review``. Everything that can be refused is, before the fit."""

from functools import partial

from rsvm_torch.cli.commands import messages
from rsvm_torch.cli.commands.labelled import LabelledSource, gather_checks
from rsvm_torch.cli.commands.options import Options
from rsvm_torch.cli.review.answers import read_aside, write_aside
from rsvm_torch.cli.review.findings.duplicates import conflicting_duplicates
from rsvm_torch.cli.review.findings.far_values import far_values
from rsvm_torch.cli.review.findings.judgement import judge, placeholder_columns
from rsvm_torch.cli.review.io.names import aside_path
from rsvm_torch.cli.review.io.output import ReviewOutput
from rsvm_torch.cli.review.io.source import read_source
from rsvm_torch.cli.review.page import render
from rsvm_torch.cli.review.result import Review
from rsvm_torch.support.devices import require_device


def run(options: Options) -> None:
    """Review a table or a folder, write the result with its report, and say what was done."""
    require_device(options.device)
    source = read_source(options.request)
    taken = gather_checks(source, options, options.out)
    is_carried_over = any(own.path == options.out for own, _ in taken.results)
    output = ReviewOutput(source, taken.checks, options.out, options.encoding, is_carried_over)
    read = LabelledSource.read(options, source, taken.checks)
    decimal = read.columns.featuriser.decimal
    output.rehearse(output.edit(source.table, placeholder_columns(read.labels), decimal))
    messages.describe(read)

    read, embedded, reading_notes = read.embedded()
    notes = [*source.region.notes, *taken.notes, *output.notes, *reading_notes]
    messages.warn(notes)

    table, features = read.source.table, read.columns.features
    judgement = judge(embedded, read.labels, read.groups, options.kernel)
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
        took=taken.took,
        commands=partial(options.next_steps, source, output.path),
    )
    edit = output.edit(table, judgement.columns(read.labels), decimal)
    page = render(result, output.path)
    if taken.lost:  # first, since the result may hold their only other record
        write_aside(output.path, [*taken.lost, *(own.file for own in read_aside(output.path))])
    output.write_with_report(edit, page.html)
    write_aside(output.path, taken.lost)
    if taken.lost:
        print(f"The answers without a row wait in {aside_path(output.path)}, in case it returns.")
    messages.conclude(result, output, page.next_round)
    if options.encoder_for(source) is None:
        messages.suggest_encoder(read.columns)
