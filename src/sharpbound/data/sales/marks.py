"""Words that say what kind of row a row is: a sale, a refund, a purchase, or another figure than units.

A mark is a whole cell, so "Returning" and "Not cancelled" are none.
"""

import re

from sharpbound.data.columns import determines
from sharpbound.data.filters import as_options
from sharpbound.data.questions import Reading
from sharpbound.data.sales.survey import Survey
from sharpbound.data.table import Table, listed
from sharpbound.data.vocabulary import fold, is_named, meaning, words_of

_MOST_STATES = 12


def _any_of(words: str) -> re.Pattern[str]:
    """An underscore stands for a space that may be left out."""
    return re.compile("|".join(fold(word).replace("_", " ?") for word in words.split()))


REFUND = _any_of(
    """(sales?_|customer_)?(refund|return)s? credit_(note|memo) reversal gutschrift retoure? rückgabe storno erstattung
    avoir remboursement devolución reembolso devolução estorno nota_(de|di)_credito reso rimborso creditnota
    kreditnota retur zwrot vratka dobropis palautus iade возврат повернення 返品 返金 退货 退款 退貨 반품 환불"""
)
UNDONE = _any_of(
    """(is_|order_|fully_)?(cancell?(ed|ation)?|void(ed)?|refunded|returned)(_by_[a-z]+|_at|_on|_date)? storniert
    erstattet annulée? remboursée? retournée? cancelad[oa] anulad[oa] devuelt[oa] devolvid[oa] reembolsad[oa]
    annullat[oa] geannuleerd anulowan[eoya] iptal (di)?batal(kan)? отменен[оа]? отмена 已?取消 已退[款货] キャンセル
    취소"""
)
_SALE = _any_of(
    """sales? sold sell verkauf vente venta venda vendita verkoop sprzedaż prodej satış penjualan продажа 販売 売上
    销售 판매"""
)
_MOVEMENT = _any_of(
    """purchases?d? buy restock(ed)? received transfer(_in|_out)? adjustment waste spoilage einkauf wareneingang achat
    compra acquisto inkoop zakup nákup alış pembelian закупка приход списание 仕入 入荷 廃棄 采购 进货 입고"""
)


def plain(text: str) -> str:
    return " ".join(words_of(text))


def states(table: Table, column: int) -> list[str]:
    """The distinct cells of a column that has only a few."""
    if len(set(table._columns[column].sample())) > _MOST_STATES:
        return []
    labels = table._labels(column)[0]
    return labels if len(labels) <= 2 * _MOST_STATES else []


def ask_about_other_rows(survey: Survey) -> None:
    """A column may tell sales from purchases, or units from money. Such rows must not be added up."""
    table, chosen = survey.table, survey.choices.product_column
    goods = {*survey.named(survey.labels, "product", "name"), *([] if chosen is None else [table._index(chosen)])}
    for column in sorted(set(table._of_kind("text")) - goods - survey.taken):
        labels, name = list(filter(None, states(table, column))), table.names[column]
        words = {label: plain(label) for label in labels}
        if any(map(_SALE.fullmatch, words.values())) and any(map(_MOVEMENT.fullmatch, words.values())):
            wanted = [label for label in labels if _SALE.fullmatch(words[label]) or REFUND.fullmatch(words[label])]
        elif all(meaning(label).kind for label in labels) and any(is_named(x, "money", "sales") for x in labels):
            units = [label for label in labels if meaning(label).kind == "quantity"]
            wanted = (units or [label for label in labels if meaning(label).kind == "sales"])[:1]
        else:
            continue
        if 0 < len(wanted) < len(labels) and not any(determines(survey.codes(k), survey.codes(column)) for k in goods):
            ways = [
                Reading(what, as_options(table, survey.choices.where, {name: own}))
                for what, own in ((f"Only {listed(wanted)}", wanted), ("All of them are sales", labels))
            ]
            survey.ask(f"Column {name!r} has {listed(labels)}, which may not all be units sold.", ways)
            survey.taken = survey.taken | {column}
