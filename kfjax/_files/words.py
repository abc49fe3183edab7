"""The words that tables use for times, in the common European languages."""

import re
import unicodedata


def fold(text: str) -> str:
    """Drop letter case, accents and spare spaces, so that names compare as people read them."""
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text)
        text = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(text.casefold().split())


def spellings(text: str) -> frozenset[str]:
    """The folded forms that select a name. SDMX writes a code and its label as "NL:Netherlands"."""
    coded = re.fullmatch(r"([\w -]{1,40}): ?(\D.*)", text)
    forms = [fold(form) for form in (text, *(coded.groups() if coded else ()))]
    return frozenset([*forms, *(form.replace("_", " ") for form in forms)])


def quote(text: str) -> str:
    """Show a user's text in a one-line message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


_CALENDARS = (
    "january february march april may june july august september october november december",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "jänner feber maerz april mai juni juli august september oktober november dezember",
    "januari februari maart april mei juni juli augustus september oktober november december",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "gener febrer març abril maig juny juliol agost setembre octubre novembre desembre",
    "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "januari februari mars april maj juni juli augusti september oktober november december",
    "januar februar marts april maj juni juli august september oktober november desember",
    "ianuarie februarie martie aprilie mai iunie iulie august septembrie octombrie noiembrie "
    "decembrie",
    "január február március április május június július augusztus szeptember október november "
    "december",
    "tammikuu helmikuu maaliskuu huhtikuu toukokuu kesäkuu heinäkuu elokuu syyskuu lokakuu "
    "marraskuu joulukuu",
    "styczeń luty marzec kwiecień maj czerwiec lipiec sierpień wrzesień październik listopad "
    "grudzień",
    "leden únor březen duben květen červen červenec srpen září říjen listopad prosinec",
    "январь февраль март апрель май июнь июль август сентябрь октябрь ноябрь декабрь",
    "ιανουάριος φεβρουάριος μάρτιος απρίλιος μάιος ιούνιος ιούλιος αύγουστος σεπτέμβριος "
    "οκτώβριος νοέμβριος δεκέμβριος",
)


def _month_names() -> dict[str, int]:
    """Map each name, and each start of three letters or more that fits one month, to its number."""
    names = [pair for line in _CALENDARS for pair in enumerate(fold(line).split(), 1)]
    starts: dict[str, set[int]] = {}
    for month, name in names:
        for length in range(3, len(name)):
            starts.setdefault(name[:length], set()).add(month)
    short = {start: min(months) for start, months in starts.items() if len(months) == 1}
    return short | {"mar": 3, "mrt": 3, "mrz": 3} | {name: month for month, name in names}


def _words(text: str) -> frozenset[str]:
    return frozenset(fold(text).split())


MONTHS = _month_names()

# What a column may be called, by the part of a time that it holds.
COLUMN_NAMES = {
    "year": _words("year years yr yyyy jaar jahr année an año anno år rok vuosi év год"),
    "half": _words("half semester semestre halbjahr halfjaar"),
    "quarter": _words("quarter qtr quartal kwartaal kvartal trimestre kwartał"),
    "month": _words("month months mon mo mm mnth maand monat mois mes mese månad måned miesiąc"),
    "week": _words("week wk woche kw semaine semana settimana vecka uge uke"),
    "day": _words("day dd dy dag tag jour día giorno dzień"),
    "hour": _words("hour hh hr uur stunde heure hora ora timme godzina"),
    "minute": _words("minute minuut minuto"),
    "date": _words("date dates ds datum fecha dato yyyymmdd yyyymm datetime timestamp"),
    "time": _words("time period periode perioden periodo tijd zeit zeitraum temps tiempo tid"),
    "index": _words("t index idx n i no nr obs step row rownames"),
}

STATION_NAMES = _words("stn station staid id code")

_SUMMARY = re.compile(
    r"(grand |sub|\d{4} )?(total|totaal|sum|som|summe|gesamt|insgesamt|mean|average|avg|gemiddeld"
    r"|mittel|durchschnitt|moyenne|media|annual|year|jaar|jahres\w*|jahr|(min|max)(imum)?|m13)"
    r"[aeso]?\b|\d{4} ?[-–] ?\d{4}$"
)


def is_summary(label: str) -> bool:
    """Whether a label marks a total or an average instead of a period."""
    return bool(_SUMMARY.match(fold(label)))


def time_role(name: str) -> str | None:
    """The key of `COLUMN_NAMES` that a column's name suggests, as in "Year" or "decimal date"."""
    words = re.findall(r"[^\W\d_]+", fold(re.sub(r"\(.*", "", name[:80])))
    for role, names in COLUMN_NAMES.items():
        if len(words) == 1 and words[0] in names:
            return role
    if len(words) == 2 and words[1] in ("date", "datum", "time", "period"):
        return "date" if words[1] in ("date", "datum") else "time"
    return None
