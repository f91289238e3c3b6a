"""What the name of a column says that it holds, in some twenty-five languages. Values have the last word."""

import functools
import re
import unicodedata
from typing import NamedTuple

_WORDS = {
    "date": """date dates datetime timestamp ds dt datum fecha data dato datums tarih tanggal ngày päivämäärä pvm
        päivä dátum zeitstempel horodatage дата ημερομηνία תאריך تاريخ التاريخ วันที่ 日期 日付 日時 年月日 営業日
        販売日 売上日 注文日 날짜 일자 일시""",
    "year": "year yr jahr année annee año ano anno jaar år rok vuosi év yıl tahun năm год рік 年 年份 연도",
    "month": """month monat mois mes mês mese maand månad måned miesiąc měsíc kuukausi hónap ay bulan tháng месяц
        місяць 月 月份 월""",
    "week": """week wk woche kw kalenderwoche semaine semana settimana vecka uke uge tydzień týden viikko hét hafta
        minggu tuần неделя тиждень 週 周 주차""",
    "day": "day tag jour día dia giorno dag dzień den nap gün hari день 日 일",
    "calendar": """time hour hours minute quarter qtr period weekday dow wday weekend season zeit uhrzeit stunde
        wochentag quartal periode heure trimestre hora periodo ora tijd uur weekdag tid klockslag godzina czas čas
        aika idő saat waktu jam время час квартал 時刻 時間 时间 曜日 星期 시간 요일""",
    "product": """product products item items sku article ingredient lineitem stockcode ean upc gtin plu asin
        barcode dish material variant goods artikel produkt ware produit producto artículo produto artigo prodotto
        articolo vara vare towar artykuł zboží výrobek položka tuote termék cikk ürün produk barang produs sảnphẩm
        товар продукт артикул номенклатура προϊόν είδος מוצר פריט منتج المنتج الصنف สินค้า 商品 产品 產品 製品 品名
        品番 品目 单品 상품 제품 품목""",
    "name": """name names description desc title label bezeichnung beschreibung nom libellé désignation nombre
        descripción nome descrição descrizione naam omschrijving namn navn nazwa název nimi név adı nama название
        наименование назва 名 名称 名稱 명""",
    "category": """category type group class line family department dept size brand segment kategorie gruppe
        warengruppe catégorie famille categoría tipo familia grupo categorie kategori kategoria категория группа
        分類 类别 分类 カテゴリ 분류""",
    "quantity": """quantity quantities qty qnty units demand sold count pieces pcs orders consumption usage menge
        anzahl stück stk stückzahl absatz nachfrage verkauft quantité qté vendu vendus vendues demande unités
        cantidad cant unidades demanda vendidos vendidas vendido quantidade qtd qtde quantità pezzi venduto aantal
        hoeveelheid verkocht antal antall mängd kvantitet ilość liczba sztuk množství počet množstvo määrä kpl
        mennyiség darab db adet miktar jumlah kuantitas cantitate količina sốlượng количество колво шт кількість
        спрос ποσότητα כמות كمية الكمية จำนวน 数量 數量 個数 点数 件数 销量 銷量 販売数 売上数 需要 需求 수량
        판매량""",
    "sales": """sales sale amount volume verkauf verkäufe ventes vente ventas venta vendas venda vendite verkoop
        salg försäljning sprzedaż prodej myynti eladás satış penjualan продажи продаж 売上 販売 销售 銷售 판매""",
    "total": """total totals sum subtotal summe gesamt totaal totale somme suma summa итого сумма сума 合計 合计 总计
        합계""",
    "value": "value values wert valeur valore waarde",
    "money": """price prices cost costs revenue turnover profit margin income tax taxes vat discount discounts fee
        tip money cash paid spent spend payment shipping freight cogs msrp gmv usd eur gbp chf dollars euro euros
        preis kosten umsatz betrag erlös gewinn rabatt mwst steuer prix coût montant recette remise tva ttc precio
        costo coste importe monto ingresos descuento iva preço custo valor receita faturamento desconto prezzo
        importo ricavi fatturato sconto prijs bedrag omzet korting btw pris belopp beløb beløp omsättning omsetning
        moms cena kwota wartość przychód částka tržba tržby hinta ár összeg bevétel fiyat tutar ciro harga
        pendapatan preț giá цена ціна выручка стоимость скидка τιμή ποσό αξία מחיר סכום سعر السعر المبلغ ราคา 価格
        単価 金額 售价 价格 单价 金额 销售额 價格 單價 売上高 가격 단가 금액 매출""",
    "rating": """rating ratings score stars review reviews satisfaction rank bewertung sterne évaluation
        calificación valoración puntuación avaliação valutazione beoordeling betyg ocena hodnocení рейтинг оценка
        評価 评分 평점""",
    "code": """id ids no nr nbr num number code key ref uuid index row nummer numéro número numero código codice
        cod kod kód numer číslo koodi szám номер код 番号 コード 编号 编码 編號 代码 번호 코드""",
    "record": """order invoice receipt transaction txn ticket bill basket customer client member user account
        employee cashier till register table zip postal postcode phone bestellung auftrag rechnung beleg bon kunde
        kunden kasse commande facture pedido factura cliente transacción transação fatura cupom ordine scontrino
        fattura klant kvitto kund paragon faktura zamówienie účtenka kuitti fiş sipariş чек заказ клиент 伝票 注文
        顧客 レシート 订单 客户 单号 주문 영수증""",
    "store": """store stores shop branch outlet location site warehouse depot filiale laden standort markt magasin
        boutique agence tienda sucursal almacén loja filial negozio winkel vestiging filiaal butik butikk sklep
        prodejna pobočka myymälä üzlet mağaza şube toko cabang магазин филиал склад 店舗 店 门店 門市 分店 매장
        지점""",
    "forecast": """forecast forecasts predicted prediction yhat prognose vorhersage prévision pronóstico previsión
        previsão previsione prognos prognoza прогноз 予測 预测 예측""",
    "other": """stock inventory onhand leftover waste returned refunded temperature temp weather rain rainfall
        precipitation wind sunshine clouds humidity holiday holidays promo promotion onpromotion event closed open
        flag age percent percentage pct ratio rate customers visitors footfall staff comment comments note notes
        remark remarks status currency latitude longitude enum min max avg average mean median bestand lager
        temperatur wetter feiertag aktion bemerkung notiz température météo férié existencias inventario
        temperatura clima festivo estoque feriado giacenza voorraad остаток температура погода 在庫 库存 気温 天気
        재고""",
    "": """of per in the is has unit each net gross daily weekly monthly ordered actual de del di do da du des la
        le par por pro unitario unitaire brutto netto einzel over left""",
}
_PHRASES = {
    "stock code": "stockcode",
    "unit sales": "units",
    "sales volume": "units",
    "number of": "count",
    "no of": "count",
    "nombre de": "count",
    "numero de unidades": "count",
    "on hand": "onhand",
    "left over": "leftover",
    "line item": "lineitem",
    "so luong": "soluong",
    "san pham": "sanpham",
    "кол во": "колво",
}
# Of two words in one name, the earlier here decides: an item's price is money, and an order's date is a date.
_PRECEDENCE = (
    *("forecast", "money", "rating", "other", "quantity", "date", "sales", "total", "store", "category"),
    *("product", "record", "calendar", "week", "day", "month", "year", "code", "value", "name"),
)
CALENDAR = ("calendar", "year", "month", "week", "day")
_ALSO_GOODS = {"table", "phone", "basket", "ticket", "key", "zip", "tip", "flag", "stock", "note", "notes", "label"}
_ALSO_GOODS |= {"stars", "bon", "material", "dish", "sale", "ar", "line", "bill", "event"}
_ALSO_GOODS |= {"jam", "cod", "lager", "gun", "rok", "saat"}
_UNKNOWN = "?"
_LONGEST_NAME, _LONGEST_WORD = 80, 30
_REMEMBERED = 2**17  # names, as a table may have that many columns
_CAPITAL = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
_WORD = re.compile(r"\d+|(?:[^\W\d_]|[\u0e31-\u0e4e])+")
_SUFFIXES = ("id", "no", "nr")


class Meaning(NamedTuple):
    """`kind` is a key of the word list, or "". `sure` if the name leaves no room for a product that is called so."""

    kind: str
    sure: bool


def fold(text: str) -> str:
    """Text without letter case, accents and differences of width."""
    if text.isascii():
        return text.lower()
    plain = unicodedata.normalize("NFKD", text).casefold().replace("ı", "i")
    return unicodedata.normalize("NFC", "".join(c for c in plain if not "\u0300" <= c <= "\u036f"))


@functools.cache
def _dictionary() -> dict[str, str]:
    return {fold(word): kind for kind, words in _WORDS.items() for word in words.split()}


def words_of(name: str) -> list[str]:
    """The folded words and numbers of a name, also where only a capital letter parts them."""
    return _WORD.findall(fold(_CAPITAL.sub(" ", name[:_LONGEST_NAME])))


@functools.lru_cache(_REMEMBERED)
def _kinds(word: str) -> tuple[str, ...]:
    """The kinds of the parts of a word, which may be a compound such as Bestellmenge or UNITPRICE."""
    known = _dictionary()
    if word in known:
        return (known[word],)
    dense = word[0] >= "\u2e80"  # a script in which one sign is a word
    if len(word) <= _LONGEST_WORD and not word.isdigit():
        for cut in range(1, len(word)):
            head, tail = word[:cut], word[cut:]
            if tail not in known or not (dense or (cut >= 3 and (len(tail) >= 3 or tail in _SUFFIXES))):
                continue
            if _UNKNOWN not in (first := _kinds(head)) or (len(tail) >= 2 if dense else cut >= 4 < len(tail)):
                return (*first, known[tail])
    return (_UNKNOWN,)


@functools.lru_cache(_REMEMBERED)
def meaning(name: str) -> Meaning:
    """What a name says.

    Examples
    --------
    >>> meaning("QUANTITYORDERED"), meaning("Einzelpreis").kind, meaning("chicken stock")
    (Meaning(kind='quantity', sure=True), 'money', Meaning(kind='other', sure=False))
    """
    text = f" {' '.join(words_of(name))} "
    for phrase, word in _PHRASES.items():
        text = text.replace(f" {phrase} ", f" {word} ")
    kinds = [kind for word in text.split() for kind in _kinds(word)] + ["money"] * bool(
        re.search(r"[$€£¥₹][\s)\]]*$|^[$€£¥₹] ", name)
    )
    kinds += ["code"] * ("#" in name or "№" in name)
    present = set(kinds)
    if "code" in present:  # the number of a sale is no amount
        present = {"record" if kind == "sales" else kind for kind in present}
    kind = next((kind for kind in _PRECEDENCE if kind in present), "")
    if kind in ("money", "rating", "forecast"):  # "bread price", "precio pan"
        named_so = kind in (kinds[0], kinds[-1])
    else:
        named_so = kind in ("record", "code") and kinds[-1] == "code" and not text.endswith(" cod ")
    return Meaning(kind, bool(kind) and (_UNKNOWN not in kinds or named_so) and text.strip() not in _ALSO_GOODS)


def is_named(name: str, *kinds: str) -> bool:
    """Whether the name surely means one of these kinds."""
    found = meaning(name)
    return found.sure and found.kind in kinds


def is_spelled_out(name: str) -> bool:
    """Whether every word of the name is a known one."""
    return all(_UNKNOWN not in _kinds(word) for word in words_of(name))
