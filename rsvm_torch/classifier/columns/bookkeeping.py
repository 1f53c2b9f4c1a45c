"""Columns that record how a table was made, and say nothing about what its rows describe."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rsvm_torch.classifier.columns.cells import LEAST_MEASUREMENTS, MOST, Cells
from rsvm_torch.classifier.tables import Column, Table, default_name, tidy

ID = "an ID"
ROW_NUMBERS = "row numbers"
HASH = "a hash"
ANNOTATOR = "who labelled the row"
TIMING = "when the row was labelled, or how long that took"
TOKENS = "a tokenizer's output"
TOOL_RECORD = "the annotation tool's own record"

ID_NAME = re.compile(r"(.*[\W_])?(id|uuid|guid)|.*[\W_]n[or]\.?")
SERIAL_NAME = re.compile(r"(.*[\W_])?num(ber)?|n[or]\.?|.*#|index|row ?(names?|number)?")
RUN_IN_NAME = re.compile(r".*(id|n[or]|num|number|nummer)")  # such as TICKETID, but also paid
TOKENS_NAME = re.compile(r"input_ids|attention_mask|token_type_ids")  # as transformers names them
INDEX_NAME = re.compile(r"unnamed: 0(\.\d+)?|__index_level_\d+__")  # as pandas writes it
ANNOTATOR_NAME = re.compile(r"(.*\.)?_?(annotator|labell?er)([ _]?(id|name|email))?")
DENSE_IDS = 1.5  # row numbers span at most this many times their count, even after deletions
NARROW = 0.5  # serial numbers span less than this share of the least of them
HASH_SIZE = 2**28  # most hashes of 32 bits or more are larger, and they have either sign


class Tool(NamedTuple):
    """An annotation tool. Names such as ``lead_time`` are its own only in one of its exports."""

    signs: list[set[str]]  # an export has all the names of one of these
    columns: Mapping[str, str]  # what each holds


LABEL_STUDIO = Tool(
    [{"annotator", "lead_time"}, {"annotator", "annotation_id"}, {"annotations.completed_by"}],
    dict.fromkeys(["lead_time", "created_at", "updated_at", "last_comment_updated_at"], TIMING)
    | dict.fromkeys(["updated_by", "comment_authors"], ANNOTATOR)
    | dict.fromkeys(["id", "inner_id", "annotation_id", "project"], ID)
    | dict.fromkeys(["annotations", "predictions", "drafts", "agreement"], TOOL_RECORD)
    | dict.fromkeys(["total_annotations", "cancelled_annotations", "file_upload"], TOOL_RECORD)
    | dict.fromkeys(
        ["total_predictions", "comment_count", "unresolved_comment_count"], TOOL_RECORD
    ),
)
PRODIGY = Tool(
    [{"_input_hash"}, {"_task_hash"}],
    {"_input_hash": HASH, "_task_hash": HASH, "_timestamp": TIMING, "_session_id": ANNOTATOR}
    | dict.fromkeys(["_view_id", "options", "config", "answer", "accept", "cats"], TOOL_RECORD)
    | dict.fromkeys(["score", "priority", "flagged", "tokens", "spans"], TOOL_RECORD),
)
MECHANICAL_TURK = Tool(
    [{"HITId", "AssignmentId"}, {"HITId", "WorkerId"}],
    dict.fromkeys(["HITId", "HITTypeId", "AssignmentId"], ID)
    | dict.fromkeys(["WorkerId", "LifetimeApprovalRate"], ANNOTATOR)
    | dict.fromkeys(["Last30DaysApprovalRate", "Last7DaysApprovalRate"], ANNOTATOR)
    | dict.fromkeys(["CreationTime", "AcceptTime", "SubmitTime", "WorkTimeInSeconds"], TIMING)
    | dict.fromkeys(["AutoApprovalTime", "ApprovalTime", "RejectionTime", "Expiration"], TIMING)
    | dict.fromkeys(["Title", "Description", "Keywords", "Reward", "MaxAssignments"], TOOL_RECORD)
    | dict.fromkeys(["RequesterAnnotation", "RequesterFeedback", "AssignmentStatus"], TOOL_RECORD)
    | dict.fromkeys(["AssignmentDurationInSeconds", "AutoApprovalDelayInSeconds"], TOOL_RECORD)
    | dict.fromkeys(["NumberOfSimilarHITs", "LifetimeInSeconds"], TOOL_RECORD)
    | dict.fromkeys(["Answer", "Approve", "Reject"], TOOL_RECORD),
)


def is_export(table: Table, tool: Tool) -> bool:
    names = set(table.names)
    return any(signs <= names for signs in tool.signs)


def recorded_by_tools(table: Table) -> dict[Column, str]:
    """The columns about the labelling, with what each holds. A field goes with its column."""
    held: dict[str, str] = {}
    for tool in (LABEL_STUDIO, PRODIGY, MECHANICAL_TURK):
        if is_export(table, tool):
            held |= tool.columns
    found = {}
    for column in table.columns:
        name = column.name.partition(".")[0]  # a flat export names its fields likewise
        if ANNOTATOR_NAME.fullmatch(tidy(column.name)):
            found[column] = ANNOTATOR
        elif TOKENS_NAME.fullmatch(name):
            found[column] = TOKENS
        elif name in held:
            found[column] = held[name]
    return found


def is_named_as_id(column: Column) -> bool:
    """Then whole numbers that repeat are a category."""
    return bool(ID_NAME.fullmatch(_spaced(column.name)))


def is_named_as_serial(column: Column) -> bool:
    """Then words or whole numbers that nearly all differ are an ID."""
    return is_named_as_id(column) or bool(SERIAL_NAME.fullmatch(_spaced(column.name)))


def _spaced(name: str) -> str:
    return tidy(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))


def is_index(cells: Cells) -> bool:
    """Whether pandas wrote the column. In a CSV file it is the first, and alone has no name."""
    column = cells.column
    named = (own.name != default_name(own.position) for own in cells.table.columns[1:])
    is_nameless = column.name == default_name(0) and len(cells.table.columns) > 1 and all(named)
    if is_nameless and cells.distinct_share <= MOST:
        return False
    is_named_so = is_nameless or bool(INDEX_NAME.fullmatch(tidy(column.name)))
    return is_named_so and all(map(str.isdecimal, cells.counts))


def held_by_integers(column: Column, values: np.ndarray) -> str | None:
    """What a column of whole numbers holds, if they are no measurements."""
    n_distinct = len(np.unique(values))
    if n_distinct <= max(2, MOST * len(values)):
        return None
    if n_distinct == len(values) and np.ptp(values) < DENSE_IDS * len(values):
        return ROW_NUMBERS
    low, high = np.quantile(values, [0.25, 0.75])
    if min(-low, high) > HASH_SIZE:
        return HASH
    return ID if _are_serial(column, values) else None


def _are_serial(column: Column, values: np.ndarray) -> bool:
    """A measurement may well show one of three signs, as in a table that is sorted by it."""
    steps = np.diff(values)
    are_ordered = max(np.mean(steps > 0), np.mean(steps < 0)) > MOST
    are_narrow = np.ptp(values) < NARROW * values.min()
    is_named_so = bool(RUN_IN_NAME.fullmatch(tidy(column.name)))
    n_signs = int(np.sum([are_ordered, are_narrow, is_named_so]))
    return len(values) >= LEAST_MEASUREMENTS and n_signs >= 2
