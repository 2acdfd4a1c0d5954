"""The sections of a report, in order: the decision first, and in a full report what a reviewer needs last."""

from collections.abc import Iterable

from optdesign.studies.report import ReportData
from optdesign.views.document import Block, Bullets, Document, Quotation, Section
from optdesign.views.report import alternatives, appendix, behaviour, choice
from optdesign.views.report.information import for_a_funder
from optdesign.views.report.inputs_table import input_blocks
from optdesign.views.report.protocol import protocol_paragraph
from optdesign.views.report.references import references
from optdesign.views.report.summary import summary
from optdesign.views.weighing_words import compromise_blocks, constraint_sentences


def report_document(data: ReportData) -> Document:
    result, costs = data.result, list(constraint_sentences(data.result))
    paragraph = protocol_paragraph(result)
    outline: dict[str, Iterable[Block]] = {
        "The decision": summary(data),
        "What each party gives up": compromise_blocks(result),
        "What each requirement costs": [Bullets(costs)] if costs else [],
        "The value of the trial, for a funding application": for_a_funder(data),
        "Sample size, for the protocol": [
            Quotation(paragraph),
            *input_blocks(result),
            *alternatives.what_if(data),
        ],
        "How the design behaves": behaviour.in_brief(data),
        "Other designs, for comparison": [*alternatives.conventional(data), *alternatives.purposes(data)],
        "References": references(paragraph + choice.model_sources(result)),
    }
    if data.full:
        outline |= {
            "Appendix: the design in detail": [*behaviour.in_detail(data), *alternatives.by_size(data)],
            "Appendix: the other designs in detail": alternatives.in_detail(data),
            "Appendix: how the figures were checked": appendix.checks(data),
            "Appendix: the objectives in full": appendix.formulas(data),
            "Appendix: to reproduce it": appendix.reproduction(data),
        }
    sections = [Section(title, found) for title, blocks in outline.items() if (found := list(blocks))]
    title = result.problem.title.strip() or "Trial design"
    return Document(title, "The design of the trial, and the reasons for its size", sections)
